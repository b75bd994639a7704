"""What the engine is asked to fit."""

from dataclasses import dataclass, replace

from .model._links import Link
from .model._parameters import Model
from .model._transforms import FAMILIES, LINEAR, TimeTransform
from .selection._criteria import Form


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
    #: Whether location and spread stay at the parametric fit's, as in fitters stored in format 1.
    frozen: bool = False
    #: Whether a positive degree is raised, as in PH fits of episodes stored in format 5 or 6.
    undersmooths: bool = False
    #: Each stratum's transform and degree, in a refit that repeats those.
    forms: tuple[Form, ...] = ()
    #: The size of a smooth baseline's prior, in a refit that repeats it.
    size: float | None = None
    #: The factor by which the rows overstate their information on a smooth baseline.
    dispersion: float = 1.0
    #: The width of rounded times, if heaps among them would bias the coefficients.
    step: float = 0.0
    #: The settings of each of some competing risks, if they differ.
    by_cause: tuple["Settings", ...] = ()

    def with_forms_of(self, model: Model) -> "Settings":
        """Return settings that repeat the family and degree of each of a model's baselines."""
        forms = tuple(Form(each.transform, each.degree) for each in model.strata)
        settings = replace(self, forms=forms)
        return settings if len(forms) > 1 else settings.within(0)

    def within(self, stratum: int) -> "Settings":
        """Return the settings of one stratum or cause."""
        if self.by_cause:
            return self.by_cause[stratum]
        if not self.forms:
            return self
        transform, degree = self.forms[stratum]
        return replace(self, transform=transform, degrees=(degree,), forms=())

    @property
    def families(self) -> tuple[TimeTransform, ...]:
        """The families to choose from or, for the linear transform, to start it from."""
        return FAMILIES if self.transform is None or self.transform is LINEAR else (self.transform,)

    @property
    def is_smooth(self) -> bool:
        """Whether the weights have a prior, and limits are pooled over candidates."""
        return self.criterion == "smooth"

    @property
    def keeps_instants(self) -> bool:
        """Whether rounded times stay instants by default, so that other software's fits match."""
        return self.degrees == (0,) or self.transform is LINEAR

    @property
    def moves_transform(self) -> bool:
        """Whether location and spread are maximised together with the weights."""
        return not (self.frozen or self.transform is LINEAR)
