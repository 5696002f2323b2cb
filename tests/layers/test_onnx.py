"""The layers in ONNX Runtime, at other batch and image sizes than they were exported with.

An export takes about a second for every forty operators, so the layers here are as short as they
can be, and share the code paths out between them.
"""

import pytest
import torch
from problems import problem
from torch.testing import assert_close

import torch_blindinpaint as bi
from torch_blindinpaint.layers import start
from torch_blindinpaint.ops import fill

onnxruntime = pytest.importorskip("onnxruntime")
pytest.importorskip("onnxscript")


SHORT = {"outer_iterations": 1, "inner_iterations": 1}
LAYERS = {
    "AOP": lambda: bi.AOP(learn=("lambda1", "outlier_fraction"), outer_iterations=1),
    "PenalizedAOP": lambda: bi.PenalizedAOP(noise="bright", tie_break=1e-6, **SHORT),
    "LearnedAOP": lambda: bi.LearnedAOP(1, (4, 4)),
    "BlindInpaint": lambda: bi.BlindInpaint(fast=True),
}


def exported(layer, channels, size=(16, 24)):
    free = torch.export.Dim.DYNAMIC
    program = torch.onnx.export(
        layer.eval(),
        (torch.rand(2, channels, *size),),
        dynamic_shapes=({0: free, 2: free, 3: free},),
        optimize=False,
        verbose=False,
    )
    return runner(program)


def runner(program):
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    return lambda f: torch.from_numpy(session.run(None, {"f": f.numpy()})[0])


@pytest.mark.parametrize("name", LAYERS)
def test_one_graph_serves_every_batch_and_size(name, monkeypatch):
    monkeypatch.setattr(fill, "_EXPORTED_LEVELS", 1)  # enough for single pixels
    monkeypatch.setattr(start, "_ROUNDS", 1)
    monkeypatch.setattr(start, "_ITERATIONS", 1)
    layer = LAYERS[name]()
    run = exported(layer, 3)
    for size, batch in [((37, 53), 3), ((8, 32), 1), ((2, 5), 2)]:
        f = problem("colour", size, batch).f
        f[0, 1, 0, 1] = torch.nan
        assert_close(run(f), layer(f).detach(), atol=1e-4, rtol=0)


def test_despike_flags_the_same_pixels(monkeypatch):
    monkeypatch.setattr(fill, "_EXPORTED_LEVELS", 0)  # its own filling closes small holes
    layer = bi.Despike()
    run = exported(layer, 1)
    for shape in [(3, 1, 37, 53), (1, 1, 8, 32)]:
        f = 1000 + 30 * torch.randn(shape)
        f[..., 5, 7:9], f[..., 2, 20], f[0, 0, 0, 1] = 60000, 0, torch.nan
        found = run(f)
        assert (found - 1000).abs().max() < 150
        assert_close(found, layer(f).detach(), atol=0.1, rtol=0)


def test_retouch_mends_the_same_pixels(monkeypatch):
    monkeypatch.setattr(fill, "_EXPORTED_LEVELS", 2)
    layer = bi.Retouch()
    run = exported(layer, 3, (32, 48))  # a side of 1 at the coarsest scale would be fixed
    for shape in [(3, 3, 37, 53), (1, 3, 16, 32)]:
        f = 0.3 + 0.01 * torch.randn(shape)
        f[..., 8:10, 7:9], f[0, 0, 0, 1] = 0.9, torch.nan
        found = run(f)
        assert (found - 0.3).abs().max() < 0.3
        assert_close(found, layer(f).detach(), atol=1e-3, rtol=0)


def test_wide_holes_are_filled_as_in_torch():
    layer = bi.TVInpaint(iterations=1)
    run = exported(layer, 1)
    for size in [(1, 1), (40, 30), (260, 500)]:
        f = problem("mixed", size).f
        f[..., 10:200, 5:210] = torch.nan
        assert_close(run(f), layer(f), atol=1e-5, rtol=0)


class PredictedSmoothing(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.head, self.inpaint = torch.nn.Conv2d(3, 1, 1), bi.TVInpaint(iterations=30)

    def forward(self, f):
        return self.inpaint(f, f[:, :1] > 0.3, lambda1=self.head(f).sigmoid() / 20)


@pytest.mark.skipif(torch.__version__ < "2.14", reason="earlier versions get an unrolled graph")
def test_iterations_stay_a_loop_even_with_a_map_that_broadcasts(monkeypatch):
    monkeypatch.setattr(fill, "_EXPORTED_LEVELS", 2)
    network, f = PredictedSmoothing().eval(), torch.rand(1, 3, 9, 9)
    program = torch.onnx.export(network, (f,), optimize=False, verbose=False)
    assert [node.op_type for node in program.model.graph].count("Loop") == 1
    assert_close(runner(program)(f), network(f).detach(), atol=1e-5, rtol=0)


def test_deblurring_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(fill, "_EXPORTED_LEVELS", 0)
    with pytest.raises(torch.onnx.OnnxExporterError, match="deblurring cannot be exported"):
        exported(bi.TVInpaint(iterations=1, kernel=bi.kernels.disk(1)), 1)
