"""A fit to the moments of a first stage: an ordinary one, less what only complete rows define."""

from dataclasses import fields
from typing import Self

from pysemrobust.errors import OptionError
from pysemrobust.fitted import FittedModel

_REFUSED = ("influence", "robustness")


class TwoStageModel(FittedModel):
    @classmethod
    def of(cls, fitted: FittedModel) -> FittedModel | Self:
        """A fit of a kind of its own, such as a rotated one, stays as it is."""
        if type(fitted) is not FittedModel:
            return fitted
        return cls(**{field.name: getattr(fitted, field.name) for field in fields(fitted)})

    def for_member(self, name: str) -> FittedModel:
        if name in _REFUSED:
            raise OptionError(f"{name}() is not available with missing={self.plan.missing!r}. Use 'fiml'.")
        return self
