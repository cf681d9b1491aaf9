"""A fit to the moments of a first stage: an ordinary one, less what only complete rows define."""

from dataclasses import fields

from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.missing import members
from pysemrobust.postfit.missing.view import with_jackknife_advised


class TwoStageModel(FittedModel):
    @classmethod
    def of(cls, fitted: FittedModel) -> FittedModel:
        """A fit of a kind of its own, such as a rotated one, stays as it is."""
        if type(fitted) is not FittedModel:
            return fitted
        same = fitted.with_notes(with_jackknife_advised(fitted.notes))
        return cls(**{field.name: getattr(same, field.name) for field in fields(same)})

    def for_member(self, name: str) -> FittedModel:
        if name in members.NOT_IN_TWO_STAGES:
            members.refuse(name, f"with missing={self.plan.missing!r}. Use 'fiml'.")
        return self
