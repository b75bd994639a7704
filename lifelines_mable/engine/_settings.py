"""What the engine is asked to fit."""

from dataclasses import dataclass, replace

from .model._links import Link
from .model._transforms import FAMILIES, LINEAR, TimeTransform


@dataclass(frozen=True)
class Settings:
    """What to fit. ``None`` leaves a choice to the data."""

    link: Link
    transform: TimeTransform | None = None
    degrees: tuple[int, ...] | None = None
    criterion: str = "smooth"
    tau: float | None = None
    solver: str = "newton"
    #: Whether a linear transform gets a weight for the mass beyond tau.
    open_ended: bool = False
    #: The size of a smooth baseline's prior, in a refit that repeats it.
    size: float | None = None
    #: The factor by which the rows overstate their information on a smooth baseline.
    dispersion: float = 1.0
    #: The settings of each of several transitions, if they differ.
    by_transition: tuple["Settings", ...] = ()

    def of_transition(self, k: int) -> "Settings":
        """Return the settings of one of several transitions."""
        return replace(self.by_transition[k], link=self.link) if self.by_transition else self

    @property
    def is_linear(self) -> bool:
        """Whether this is Guan's estimator, whose transform is held and whose weights are free."""
        return self.transform is LINEAR

    @property
    def families(self) -> tuple[TimeTransform, ...]:
        """The families to choose from or, for the linear transform, to start it from."""
        return FAMILIES if self.transform is None or self.is_linear else (self.transform,)

    @property
    def is_smooth(self) -> bool:
        """Whether the weights have a prior, and limits are pooled over candidates."""
        return self.criterion == "smooth" or not self.keeps_instants

    @property
    def keeps_instants(self) -> bool:
        """Whether rounded times stay instants by default, so that other software's fits match."""
        return self.degrees == (0,) or self.is_linear
