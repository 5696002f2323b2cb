"""The layers in ONNX Runtime, at other batch and image sizes than they were exported with.

An export takes about a second for every forty operators, so each layer is exported only once.
"""

import pytest
import torch
from problems import problem
from torch.testing import assert_close

import torch_blindinpaint as bi

onnxruntime = pytest.importorskip("onnxruntime")
pytest.importorskip("onnxscript")

SHORT = {"outer_iterations": 1, "inner_iterations": 1}
LAYERS = {
    "AOP": lambda: bi.AOP(learn=True),
    "PenalizedAOP": lambda: bi.PenalizedAOP(0.02, 0.005, "bright", tie_break=1e-6, **SHORT),
    "BlindInpaint": lambda: bi.BlindInpaint(fast=True),
}


def export(layer, channels, size=(16, 24), free_axes=(0, 2, 3)):
    return torch.onnx.export(
        layer.eval(),
        (torch.rand(2, channels, *size),),
        dynamic_shapes=(dict.fromkeys(free_axes, torch.export.Dim.DYNAMIC),),
        optimize=False,
        verbose=False,
    )


def runner(program):
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    return lambda f: torch.from_numpy(session.run(None, {"f": f.numpy()})[0])


@pytest.mark.parametrize("name", LAYERS)
def test_one_graph_serves_every_batch_and_size(name):
    layer = LAYERS[name]()
    run = runner(export(layer, 3))
    for size, batch in [((37, 53), 3), ((8, 32), 1), ((2, 5), 2)]:
        f = problem("colour", size, batch).f
        f[0, 1, 0, 1] = torch.nan
        assert_close(run(f), layer(f).detach(), atol=1e-4, rtol=0)
    if name == "PenalizedAOP":  # after one iteration, a wide hole still shows how it was filled
        for size in [(1, 1), (40, 30), (260, 500)]:
            f = problem("colour", size).f
            f[..., 10:200, 5:210] = torch.nan
            assert_close(run(f), layer(f), atol=1e-4, rtol=0)


def test_despike_flags_the_same_pixels():
    layer = bi.Despike()
    run = runner(export(layer, 1))
    for shape in [(3, 1, 37, 53), (1, 1, 8, 32)]:
        f = 1000 + 30 * torch.randn(shape)
        f[..., 5, 7:9], f[..., 2, 20], f[0, 0, 0, 1] = 60000, 0, torch.nan
        found = run(f)
        assert (found - 1000).abs().max() < 150
        assert_close(found, layer(f).detach(), atol=0.1, rtol=0)


def test_retouch_mends_the_same_pixels():
    layer = bi.Retouch()
    run = runner(export(layer, 3, (32, 48)))  # a side of 1 at the coarsest scale would be fixed
    for shape in [(3, 3, 37, 53), (1, 3, 16, 32)]:
        f = 0.3 + 0.01 * torch.randn(shape)
        f[..., 8:10, 7:9], f[0, 0, 0, 1] = 0.9, torch.nan
        found = run(f)
        assert (found - 0.3).abs().max() < 0.3
        assert_close(found, layer(f).detach(), atol=1e-3, rtol=0)


def test_a_stored_learned_aop_exports():
    layer, f = bi.LearnedAOP(1, (4, 4)), problem("colour", (16, 24), 2).f
    assert_close(runner(export(layer, 3, free_axes=()))(f), layer(f).detach(), atol=1e-4, rtol=0)


class PredictedSmoothing(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.head, self.inpaint = torch.nn.Conv2d(3, 1, 1), bi.TVInpaint(iterations=30)

    def forward(self, f):
        return self.inpaint(f, f[:, :1] > 0.3, f, lambda1=self.head(f).sigmoid() / 20)


@pytest.mark.skipif(torch.__version__ < "2.14", reason="earlier versions get an unrolled graph")
def test_iterations_stay_a_loop_even_with_a_map_that_broadcasts():
    network, f = PredictedSmoothing().eval(), torch.rand(1, 3, 9, 9)
    program = torch.onnx.export(network, (f,), optimize=False, verbose=False)
    assert [node.op_type for node in program.model.graph].count("Loop") == 1
    assert_close(runner(program)(f), network(f).detach(), atol=1e-5, rtol=0)


def test_deblurring_by_conv2d_exports():
    p = problem("blurred", (16, 24), 2)
    layer = bi.AOP(0.002, 0.17, kernel=p.kernel, outer_iterations=1, blur="conv2d")
    run = runner(export(layer, p.f.shape[1], free_axes=()))
    assert_close(run(p.f), layer(p.f), atol=1e-3, rtol=0)


class FromItsInput(bi.TVInpaint):
    def forward(self, f):
        return super().forward(f, init=f)


def test_deblurring_by_the_fft_is_refused_with_advice():
    with pytest.raises(torch.onnx.OnnxExporterError, match='blur="conv2d"'):
        export(FromItsInput(kernel=bi.kernels.disk(1)), 1, free_axes=())
