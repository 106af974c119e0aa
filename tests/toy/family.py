import jax.numpy as jnp

import jaxts
from jaxts._families.contract import Family, Report, Structure, Traits
from jaxts._families.fields import shaped
from jaxts._families.grammar import Grammar, Recipe
from jaxts._families.shared.linear import Linear, form_of
from jaxts._families.shared.plain import PlainEstimator
from jaxts._families.shared.vectors import Declared


class NoisyAR(jaxts.Model):
    """An AR(1) signal seen through white noise."""

    ar: float = jaxts.parameter("correlation")
    signal: float = jaxts.parameter("positive")
    noise: float = jaxts.parameter("positive")

    def __init__(self, ar=None, signal=None, noise=None):
        self.ar = shaped("ar", ar, (), 0.5)
        self.signal, self.noise = shaped("signal", signal, (), 1.0), shaped("noise", noise, (), 1.0)

    def state_space(self, exog=None):
        return form_of(self, exog, build)


def build(model, exog):
    return jaxts.StateSpace(
        transition=model.ar[None, None],
        design=jnp.ones(1, exog.dtype),
        state_cov=model.signal[None, None],
        observation_cov=model.noise,
    )


class NoisyStructure(Structure):
    def traits(self, model):
        return Traits(model.ar.shape)

    def config(self, model):
        return {}


class NoisyReport(Report):
    def label(self, model):
        return "NoisyAR"


FAMILY = Family(
    models=(NoisyAR,),
    structure=NoisyStructure(),
    parameters=Declared(),
    filter=Linear(build),
    forecaster=Linear(build),
    report=NoisyReport(),
    estimators={"ml": lambda _: PlainEstimator()},
    grammar=Grammar({"noisyar": lambda term, _: Recipe(NoisyAR, term.orders())}),
)
