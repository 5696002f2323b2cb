"""`blindinpaint fit`: Lightning's own command line, for `RestorationModule` and `DamagedImages`."""

from lightning.pytorch.cli import LightningCLI

from torch_blindinpaint.training import DamagedImages, RestorationModule


def fit(arguments: list[str]) -> None:
    """Train as the arguments and the config files among them say."""
    LightningCLI(
        RestorationModule,
        DamagedImages,
        args=["fit", *arguments],
        seed_everything_default=0,
        auto_configure_optimizers=False,
        save_config_kwargs={"overwrite": True},
    )
