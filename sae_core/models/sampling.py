"""A short pilot, then attempts that each start from what the one before learnt."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np

from sae_core.engines.base import Engine, Progress, SampleRequest, Samples
from sae_core.models.coordinates import guessed_metric, learnt_metric
from sae_core.models.model import Model
from sae_core.models.prepare import Prepared
from sae_core.models.types import SamplerSettings

MOST_ATTEMPTS = 4
"""Each is twice as long as the one before."""
MOST_ATTEMPTS_IF_SMALL = 6
"""A thin month can have two modes, which only long chains weigh, and it is cheap enough to have them."""
_SMALL_FIT = 500
PILOT_WARMUP = 25
PILOT_DRAWS = 40
_PILOT_DEPTH = 6
_FULL_DEPTH = 10
_LARGE_FIT = 5_000
"""Parameters, as is `_SMALL_FIT`."""
_FIRST_ATTEMPT_SHARE = 0.9
_MOST_STORED_VALUES = 25_000_000
"""Parameters times draws beyond which a longer attempt is thinned, so that it needs no more memory."""


@dataclass(frozen=True, eq=False)
class Attempt:
    number: int
    request: SampleRequest
    samples: Samples
    is_last: bool

    @property
    def divergent_share(self) -> float:
        return float(self.samples.stats["diverging"].mean())


def attempts(
    prepared: Prepared,
    model: Model,
    sampler: SamplerSettings,
    engine: Engine,
    rng: np.random.Generator,
    threads: int,
    progress: Progress | None,
) -> Generator[Attempt, None, None]:
    """Ever longer runs, for as long as the caller asks, up to a limit.

    The anchored scores have a scale near one, so a metric pooled over the pilot's chains is better than
    a chain could learn in a long warm-up of its own. The chains never share a starting point.
    """
    coordinates = prepared.coordinates
    shown = {"lambda", *model.outputs, *(one.name for one in coordinates if one.reported)}

    def run(request: SampleRequest, report: Progress | None) -> tuple[Samples, SampleRequest]:
        request = replace(request, seed=int(rng.integers(1, 2**31 - 1)))
        samples = engine.sample(model.program, prepared.data, request, report)
        following = replace(
            request,
            inits=[
                {one.name: samples.posterior[one.name][chain, -1].copy() for one in coordinates}
                for chain in range(request.chains)
            ],
            inv_metric=learnt_metric(coordinates, samples.posterior),
            step_size=float(np.median(samples.stats["step_size"][:, -1])),
        )
        return Samples({name: samples.posterior[name] for name in sorted(shown)}, samples.stats), following

    warmup, draws = sampler.warmup or model.warmup, sampler.draws or model.draws
    pilot = SampleRequest(
        chains=sampler.chains,
        warmup=PILOT_WARMUP,
        draws=PILOT_DRAWS,
        seed=0,
        keep=sorted(shown | {one.name for one in coordinates}),
        inits=prepared.inits(sampler.chains, rng),
        inv_metric=guessed_metric(coordinates),
        step_size=0.1,
        max_depth=_PILOT_DEPTH,
        threads=threads,
    )
    piloted = (
        (PILOT_WARMUP + PILOT_DRAWS) / (PILOT_WARMUP + PILOT_DRAWS + warmup + draws) * _FIRST_ATTEMPT_SHARE
    )
    _, request = run(pilot, _part(progress, 0, piloted))
    request = replace(
        request,
        warmup=warmup,
        draws=draws,
        max_depth=_first_depth(request),
        target_accept=model.target_accept,
    )
    done, end = piloted, _FIRST_ATTEMPT_SHARE
    small = sum(np.size(one.start) for one in coordinates) < _SMALL_FIT
    most = MOST_ATTEMPTS_IF_SMALL if small else MOST_ATTEMPTS
    for number in range(1, most + 1):
        samples, following = run(request, _part(progress, done, end))
        attempt = Attempt(number, request, samples, is_last=number == most)
        request = _longer(following, cautious=attempt.divergent_share > 0.002)
        yield attempt
        del attempt, samples
        done, end = end, (1 + end) / 2


def _first_depth(request: SampleRequest) -> int:
    """A large fit's scores are nearly standard normal, and a path longer than about 2 only doubles back."""
    assert request.inv_metric is not None
    if len(request.inv_metric) < _LARGE_FIT:
        return _FULL_DEPTH
    return int(np.clip(np.ceil(np.log2(2 / request.step_size)), 4, _FULL_DEPTH))


def _longer(request: SampleRequest, cautious: bool) -> SampleRequest:
    assert request.inv_metric is not None
    too_large = 2 * request.draws * request.chains * len(request.inv_metric) > _MOST_STORED_VALUES
    return replace(
        request,
        warmup=max(request.warmup, 100),
        max_depth=_FULL_DEPTH,
        draws=request.draws if too_large else 2 * request.draws,
        thin=2 * request.thin if too_large else request.thin,
        target_accept=1 - (1 - request.target_accept) / 3 if cautious else request.target_accept,
    )


def _part(progress: Progress | None, start: float, end: float) -> Callable[[float], None] | None:
    return progress and (lambda share: progress(start + share * (end - start)))
