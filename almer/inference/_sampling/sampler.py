"""Running NUTS: seeds, preconditioning, and trying harder when a check fails."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.aside import aside
from almer._core.errors import InputError
from almer._core.labelled import Floats, whole
from almer._core.libraries import load
from almer._core.threads import cores, one_blas_thread
from almer.inference._sampling import nuts
from almer.inference._sampling.diagnostics import LEAST_ESS, mixing, problems
from almer.inference._sampling.jumps import find_modes, jump
from almer.inference._sampling.normal import approximate
from almer.inference._sampling.nuts import Run
from almer.models._model import Block, check_choice

# Tuning steps, target acceptance and thinning. Thinning keeps the number of draws as asked, so
# that fits which needed different efforts can still be combined.
_EFFORTS = ((300, 0.8, 1), (1000, 0.95, 2), (2000, 0.99, 4))
# Jumps leave the draws nearly independent, so that only divergences remain to be cured.
_EFFORTS_WITH_JUMPS = ((300, 0.96, 1), (500, 0.99, 1), (800, 0.998, 1))

# The deepest trees, by effort. Along a ridge, jumps are far cheaper than long trajectories.
_DEPTHS, _DEPTHS_ON_A_RIDGE = (10, 10, 10), (4, 5, 6)
# With shorter arrays than this, chains lose more in waiting for the GIL than they gain.
_PARALLEL_FROM = 20_000


@dataclass(frozen=True)
class Sampler:
    seed: int
    chains: int = 4
    draws: int = 1000
    tune: int | None = None
    target_accept: float | None = None
    progress: bool = True
    method: str = "nuts"

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("nuts", "laplace"))
        for name, least in (("seed", 0), ("chains", 2), ("draws", 4), ("tune", 10)):
            if name != "tune" or self.tune is not None:
                whole(getattr(self, name), name, least)
        accept = self.target_accept
        if accept is not None and not (isinstance(accept, float) and 0 < accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1; found {accept!r}.")

    def blocks(self, blocks: list[Block]) -> Run:
        """Sample the independent parts of a posterior, and join them as one run."""
        with one_blas_thread():
            if self.method == "laplace":
                return self._approximate(blocks)
            runs = self._each(blocks)
        each = xr.concat([run.statistics for run in runs], "block")
        joined = (
            each[["energy", "lp", "n_steps"]]
            .sum("block")
            .assign(
                diverging=each["diverging"].any("block"),
                tree_depth=each["tree_depth"].max("block"),
                step_size=each["step_size"].min("block"),
                acceptance_rate=each["acceptance_rate"].mean("block"),
            )
        )
        posterior = xr.merge([run.posterior for run in runs], join="exact", compat="equals")
        tables = [run.mixing for run in runs if run.mixing is not None]
        is_whole = len(tables) == len(runs) and sum(len(r.posterior) for r in runs) == len(
            posterior
        )
        return Run(posterior, joined, pd.concat(tables) if is_whole else None)

    def _each(self, blocks: list[Block]) -> list[Run]:
        if len(blocks) == 1:
            return [self._block(blocks[0])]
        load("nutpie")  # Once, for both processes.
        with aside(lambda: [self._block(block) for block in blocks[1:]]) as others:
            return [self._block(blocks[0]), *others()]

    def _approximate(self, blocks: list[Block]) -> Run:
        labels = {"chain": np.arange(self.chains), "draw": np.arange(self.draws)}
        streams = (np.random.default_rng([self.seed, zlib.crc32(_identity(b))]) for b in blocks)
        found = [
            approximate(block, (self.chains, self.draws), rng)
            for block, rng in zip(blocks, streams, strict=True)
        ]
        logs = xr.DataArray(
            np.stack([own for _, own in found], -1), labels | {"block": [b.name for b in blocks]}
        )
        none = xr.zeros_like(logs.isel(block=0, drop=True), bool)
        posterior = xr.merge([own for own, _ in found], join="exact", compat="equals")
        return Run(
            posterior.assign_coords(labels), xr.Dataset({"log_weight": logs, "diverging": none})
        )

    def pymc(self, model: Any) -> Run:
        """Compile a PyMC model and sample it."""
        if self.method != "nuts":
            raise InputError(
                f"A PyMC model of your own takes no method {self.method!r}; use 'nuts'."
            )
        if not model.free_RVs or model.discrete_value_vars:
            raise InputError("NUTS needs a model with unknowns, all of them continuous.")
        names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
        observed = [model.rvs_to_values[variable].eval() for variable in model.observed_RVs]
        identity = repr(names).encode() + b"".join(np.asarray(a).tobytes() for a in observed)
        compiled = nuts.from_pymc(model)
        return self._persist(compiled, identity, lambda draws: draws[names], cores(), low_rank=True)

    def _block(self, block: Block) -> Run:
        jumps, is_long = len(block.starts()) > 1, self.chains * self.draws >= LEAST_ESS
        mode = root = np.empty(0)
        if not block.standard:
            modes = find_modes(block)
            mode, root = modes.centres[0], modes.roots[0]

        def whitened(point: Floats) -> tuple[float, Floats]:
            with np.errstate(all="ignore"):  # A wild step gives NaN, which counts as divergent.
                if block.standard:
                    return block(point)
                value, gradient = block(mode + root @ point)
                return float(value), gradient @ root

        def name(draws: xr.Dataset) -> xr.Dataset:
            points = draws["point"].to_numpy()
            points = points if block.standard else mode + points @ root.T
            found = None if jumps else xr.Dataset(block.variables(points))
            if found is None or (block.ridged and is_long and problems(mixing(found), 0)):
                rng = np.random.default_rng([self.seed, zlib.crc32(identity), len(_EFFORTS)])
                found = xr.Dataset(block.variables(jump(block, points, modes, rng)))
            return found

        identity = _identity(block)
        if (own := block.compiled()) is not None:
            compiled, parallel = nuts.from_compiled(*own, len(block.start), mode, root), True
        else:
            compiled = nuts.from_density(whitened, len(block.start))
            parallel = block.size >= _PARALLEL_FROM
        efforts = [(tune, max(accept, block.acceptance), thin) for tune, accept, thin in _EFFORTS]
        if block.standard:  # Only the step size is left to tune.
            efforts[0] = 150, *efforts[0][1:]
        return self._persist(
            compiled,
            identity,
            name,
            cores() if parallel else 1,
            _EFFORTS_WITH_JUMPS if jumps or block.ridged else efforts,
            depths=_DEPTHS_ON_A_RIDGE if block.ridged else _DEPTHS,
            subject=block.name,
        )

    def _persist(
        self,
        compiled: Any,
        identity: bytes,
        name: Callable[[xr.Dataset], xr.Dataset],
        threads: int,
        efforts: Sequence[tuple[int, float, int]] = _EFFORTS,
        low_rank: bool = False,
        depths: Sequence[int] = _DEPTHS,
        subject: str = "model",
    ) -> Run:
        """Sample until the checks pass, the efforts run out, or the settings allow no more."""
        hopeless = self.chains * self.draws < LEAST_ESS
        fixed = self.tune is not None or self.target_accept is not None
        mixed = False
        for effort, (tune, accept, thinning) in enumerate(efforts):
            thin = 1 if mixed else thinning  # Divergences alone call only for shorter steps.
            # Different fits get different streams from one seed. Otherwise their draws would move
            # together, and combining them would misstate the uncertainty.
            stream = np.random.SeedSequence([self.seed, zlib.crc32(identity), effort])
            raw = nuts.sample(
                compiled,
                low_rank,
                subject + ", with more effort" * bool(effort),
                seed=int(stream.generate_state(1)[0]),
                chains=int(self.chains),
                draws=int(self.draws * thin),
                tune=int(self.tune or tune),
                target_accept=self.target_accept or accept,
                maxdepth=depths[effort],
                cores=min(threads, int(self.chains)),
                progress_bar=self.progress,
            )
            kept = {"draw": slice(None, None, thin)}
            labels = {"chain": np.arange(self.chains), "draw": np.arange(self.draws)}
            # A divergence counts even if its draw is thinned away.
            diverging = (
                raw.statistics["diverging"].to_numpy().reshape(self.chains, -1, thin).any(-1)
            )
            statistics = raw.statistics.isel(kept).assign(diverging=(tuple(labels), diverging))
            posterior = name(raw.posterior.isel(kept))
            run = Run(posterior.assign_coords(labels), statistics.assign_coords(labels))
            if fixed or hopeless:
                break
            run = run._replace(mixing=(table := mixing(run.posterior)))
            if (mixed := not problems(table, 0)) and not diverging.any():
                break
        return run


def _identity(block: Block) -> bytes:
    """Single precision hides the rounding that a change of unit brings."""
    return block.name.encode() + block.signature.astype(np.float32).tobytes()
