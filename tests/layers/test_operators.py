"""The layers with `operator=`, with `dims=`, and on complex data."""

import copy

import pytest
import torch
import torch.nn.functional as F
from linear_problems import NAMES, Matrix, linear_problem, projections, relative_error
from problems import scene
from torch import nn
from torch.testing import assert_close

import torch_blindinpaint as bi

pytestmark = pytest.mark.filterwarnings("ignore:Sparse CSR")
QUICK = {"outer_iterations": 2, "inner_iterations": 4}
each = pytest.mark.parametrize("name", NAMES)
each_kind = pytest.mark.parametrize("name", ["fourier", "volume"])


@each
def test_the_default_iterations_find_the_outliers(name, device):
    p = linear_problem(name, 16, 1, device=device)
    result = p.layer(bi.AOP, 0.002, p.hit.float().mean().item()).solve(p.f)
    assert (result.image.shape, result.image.dtype) == (p.clean.shape, p.clean.dtype)
    assert (result.trusted.shape, result.trusted.dtype) == (p.f.shape, torch.float32)
    assert result.outliers[p.hit].float().mean() > 0.9
    trusting = p.layer(bi.TVInpaint, 0.002)(p.f)
    assert relative_error(result.image, p.clean) < relative_error(trusting, p.clean) / 4


@pytest.mark.parametrize("zinger", [2, 1e6])
def test_tomography_with_a_dead_detector_and_zingers_of_any_size(zinger):
    operator, clean = projections(20, 20), scene((20, 20))
    f = operator[0](clean)
    hit = torch.rand_like(f) < 0.05
    f = f + zinger * f.max() * hit
    f[..., 12] = 0
    assert relative_error(bi.AOP(0.02, 0.1, operator=operator)(f), clean) < 0.03


def test_a_small_object_in_an_empty_field_is_not_taken_for_outliers():
    operator, clean = projections(24, 20), F.pad(torch.ones(1, 1, 5, 5), (6, 13, 10, 9))
    f = operator[0](clean)
    f = f + 1e-4 * torch.randn_like(f) + 3 * (torch.rand_like(f) < 0.02)
    assert relative_error(bi.AOP(0.02, 0.03, operator=operator)(f), clean) < 0.03


@pytest.mark.parametrize(("gain", "unit"), [(2.0**-20, 1), (2.0**20, 1), (1, 2.0**12)])
def test_the_units_of_the_operator_and_of_the_image_do_not_matter(gain, unit):
    p = linear_problem("matrix", 8, 1)
    scaled = Matrix(gain * p.options["operator"].matrix, (1, 8, 8))
    u = bi.AOP(0.01 * gain**2 * unit, 0.1, operator=scaled, **QUICK)(gain * unit * p.f)
    assert_close(u / unit, p.layer(bi.AOP, 0.01, 0.1, **QUICK)(p.f), atol=1e-3, rtol=0)


@each
def test_a_sample_is_restored_as_it_would_be_alone(name):
    p = linear_problem(name, 6, dtype=torch.float64)
    layer = p.layer(outer_iterations=3, inner_iterations=4, tol=1e-3)
    f = torch.cat((100 * p.f[:1], torch.full_like(p.f[:1], torch.nan), p.f[1:]))
    lambda1, fraction = torch.tensor([[1, 0.01, 0.02], [0.3, 0.2, 0.125]], dtype=torch.float64)
    together = layer.solve(f, lambda1=lambda1, outlier_fraction=fraction)
    alone = layer.solve(f[2:], lambda1=0.02, outlier_fraction=0.125)
    assert together.image.isfinite().all()
    assert_close(together.image[2:], alone.image, atol=1e-6, rtol=0)
    assert torch.equal(together.trusted[2:], alone.trusted)


@each_kind
def test_bad_values_come_on_top_of_l_and_unmeasured_ones_do_not_count(name):
    p = linear_problem(name, 6, 1)
    layer, holes = p.layer(bi.AOP, 0.01, 0.25, **QUICK), torch.zeros_like(p.hit)
    holes[..., 1] = True
    count, missing = p.f.numel(), holes.sum()
    result = layer.solve(p.f + 1e9 * holes, known_bad=holes)
    assert result.outliers.sum() == missing + count // 4
    assert torch.equal(result.image, layer(p.f.masked_fill(holes, torch.nan)))
    assert layer.solve(p.f, measured=~holes).outliers.sum() == missing + (count - missing) // 4


@each_kind
@pytest.mark.parametrize("estimator", ["secant", "straight_through"])
def test_gradients_point_to_better_settings_and_reach_the_data(name, estimator):
    p = linear_problem(name, 10)
    layer = p.layer(bi.AOP, 0.1, 0.04, learn=True, estimator=estimator, outer_iterations=2)
    layer.inner_iterations = 20
    (layer(p.f.requires_grad_()) - p.clean).abs().square().sum().backward()
    assert layer.named_settings()["outlier_fraction"].shift.grad < 0
    assert p.f.grad.isfinite().all()
    assert p.f.grad.any()
    layer.zero_grad()
    layer.outlier_fraction = 0.12
    (layer(p.f) - p.clean).abs().square().sum().backward()
    assert layer.named_settings()["lambda1"].shift.grad > 0


def test_the_parameters_of_a_module_train_and_are_saved_with_the_layer():
    def make():
        there, back = nn.Conv2d(1, 1, 2, 2, bias=False), nn.ConvTranspose2d(1, 1, 2, 2, bias=False)
        back.weight = there.weight
        return bi.AOP(operator=(there, back), **QUICK)

    layer, other, f = make(), make(), torch.rand(2, 1, 4, 5)
    (weight,) = layer.parameters()
    layer(f).square().sum().backward()
    assert weight.grad.all()
    other.load_state_dict(layer.state_dict())
    assert torch.equal(other(f), copy.deepcopy(layer)(f))


@each_kind
def test_checkpointing_saves_memory_and_changes_no_gradient(name):
    p, found = linear_problem(name, 5), []
    for checkpoint in (False, True):
        layer, saved = p.layer(bi.TVInpaint, iterations=36, checkpoint=checkpoint), []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda x, saved=saved: saved.append(x.numel()) or x, lambda x: x
        ):
            u = layer(p.f.requires_grad_())
        found.append((torch.autograd.grad(u.abs().sum(), p.f)[0], sum(saved)))
    assert_close(found[0][0], found[1][0])
    assert found[1][1] < found[0][1] / 3


@pytest.mark.parametrize("name", ["matrix", "signal"])
def test_meta_tensors(name):
    p = linear_problem(name, 4)
    result = p.layer(**QUICK).to("meta").solve(p.f.to("meta"))
    assert (result.image.shape, result.trusted.shape) == (p.clean.shape, p.f.shape)


@pytest.mark.parametrize("shape", [(1, 1), (0, 2, 5), (2, 3, 1, 7), (1, 1, 1, 1), (0, 1, 2, 3, 4)])
def test_constant_tiny_and_empty_inputs_in_half_precision(shape):
    f = torch.full(shape, 0.25, dtype=torch.float16, requires_grad=True)
    dims = 3 if len(shape) == 5 or shape == (1, 1, 1, 1) else 1
    u = bi.AOP(dims=dims, kernel=bi.kernels.disk(1, dims=dims), **QUICK)(f)
    assert_close(u, f)
    assert torch.autograd.grad(u.sum(), f)[0].isfinite().all()


@pytest.mark.parametrize("value", [0.0, 0.5])
def test_a_constant_image_through_an_operator(value):
    operator = linear_problem("matrix", 4).options["operator"]
    clean = torch.full((1, 1, 4, 4), value)
    f = operator.A(clean).requires_grad_()
    for layer in (bi.AOP(operator=operator), bi.TVInpaint(operator=operator)):
        u = layer(f)
        assert_close(u, clean, atol=1e-3, rtol=0)
        assert torch.autograd.grad(u.sum(), f)[0].abs().max() < 100


@pytest.mark.parametrize("noise", ["salt_pepper", "bright"])
def test_the_kind_of_noise_guides_the_first_guess_of_a_signal(noise):
    clean = 0.5 + 0.3 * torch.linspace(0, 9, 400).sin()[None]
    share = 0.6 if noise == "salt_pepper" else 0.2
    hit = torch.rand_like(clean) < share
    f = torch.where(hit, torch.rand_like(clean).round() if share == 0.6 else clean + 0.5, clean)
    assert relative_error(bi.AOP(0.002, share + 0.04, noise, dims=1)(f), clean) < 0.03


def test_a_long_gap_in_a_signal_is_filled_from_its_ends():
    f = 1000 + torch.linspace(0, 1, 200)[None]
    u = bi.TVInpaint(0.001, dims=1)(f.masked_fill((f - 1000.5).abs() < 0.2, torch.nan))
    assert (u - f).abs().max() < 0.2


def test_a_real_image_behind_complex_data():
    p = linear_problem("fourier", 12, 1)
    (forward, adjoint), clean = p.options["operator"], p.clean.abs()
    layer = bi.AOP(0.002, 0.12, operator=(forward, lambda f: adjoint(f).real))
    u = layer(forward(clean) + p.hit)
    assert not u.is_complex()
    assert relative_error(u, clean) < 0.03


@pytest.mark.parametrize("name", ["signal", "matrix"])
def test_init_replaces_the_first_guess(name):
    p = linear_problem(name, 6, 1)
    layer = p.layer(outer_iterations=1, inner_iterations=1)
    result = layer.solve(p.f, init=p.clean, lambda1=1e-4, outlier_count=int(p.hit.sum()))
    assert torch.equal(result.outliers, p.hit)
    with pytest.raises(ValueError, match="init must be a tensor of the result's shape"):
        layer.solve(p.f, init=p.clean[0])


def test_the_axes_and_the_kernel_are_stored(tmp_path):
    p = linear_problem("blurred_signal", 4)
    layer = p.layer(learn=("kernel",), **QUICK)
    nn.init.normal_(layer.named_settings()["kernel"].shift)
    bi.save_layer(layer, tmp_path / "layer.pt")
    assert torch.equal(bi.load_layer(tmp_path / "layer.pt")(p.f), layer(p.f))
    assert layer.kernel.sum().item() == pytest.approx(1)


def test_a_layer_with_an_operator_is_not_stored_without_it(tmp_path):
    with pytest.raises(TypeError, match="state_dict"):
        bi.save_layer(linear_problem("fourier").layer(), tmp_path / "layer.pt")


M = torch.randn(30, 30, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize(
    "operator",
    [
        (lambda u: u @ M.T, lambda f: f @ M),
        (lambda u: u @ M.T, lambda f: f @ M.inverse().T),
        (torch.fft.fft, torch.fft.ifft),
        (lambda u: u + u.roll(1, -1) / 9, lambda f: f + f.roll(1, -1) / 9),
        (lambda u: u + 1, lambda f: f),
    ],
    ids=["not conjugated", "inverse", "wrong factor", "not flipped", "not linear"],
)
def test_an_adjoint_that_is_none_is_refused(operator):
    with pytest.raises(ValueError, match="not the adjoint"):
        bi.AOP(operator=operator, dims=1)(M[:2])


def test_what_cannot_work_is_named():
    same, f = (torch.clone, torch.clone), torch.rand(2, 6)
    with pytest.raises(TypeError, match="for a matrix M"):
        bi.AOP(operator=torch.eye(3))
    with pytest.raises(ValueError, match="not both"):
        bi.AOP(kernel=[[1.0]], operator=same)
    with pytest.raises(ValueError, match="dims must be 1"):
        bi.TVInpaint(dims=4)
    with pytest.raises(ValueError, match="for vectors pass dims=1"):
        bi.AOP(operator=same)(f)
    with pytest.raises(ValueError, match=r"but f has shape \(2, 6\)"):
        bi.AOP(operator=(lambda u: u[:, :3], torch.clone), dims=1)(f)
    with pytest.raises(TypeError, match="must return a tensor, got ndarray"):
        bi.AOP(operator=(torch.clone, torch.Tensor.numpy), dims=1)(f)
    with pytest.raises(ValueError, match=r"\[\.\.\., C, D, H, W\]"):
        bi.AOP(dims=3)(f)
    with pytest.raises(ValueError, match="needs real data"):
        bi.AOP(noise="bright", dims=1)(M)
    with pytest.raises(TypeError, match="kernel must be real"):
        bi.AOP(kernel=M)
    with pytest.raises(TypeError, match="AOP, which takes complex data"):
        bi.baselines.TwoStage()(M[None])
