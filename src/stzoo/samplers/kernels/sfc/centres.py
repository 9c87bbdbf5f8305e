"""Reversible jump over the Voronoi centres of clusters. Symbols are those of `stzoo.SFC`.

A cluster's parameters live in a *slot*. The list's order is kept as a uniform priority for each
centre, the lower one winning a tie, so a fresh priority is a random place in the list. The prior of
the centres then cancels against the chances of picking a region and a centre, and growth's ratio is
that of the marginal likelihoods times (1 - penalty). A jump integrates the coefficients out, and
weighs again only the clusters that gain or lose a region.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import conditionals
from .. import scalars as codes
from ..numerics import Floats, Ints, Rng, accept, hot, pick, tight
from ..scalars import Scalars
from . import wavelets
from .wavelets import Design, Shrinkage, Workspace

GROWTH, MERGE, SHIFT, SWITCH = range(4)
SIGMA2, PENALTY = range(2)


class Space(NamedTuple):
    distance: Floats  # infinite between parts of the map
    first: Ints  # region i's neighbours are neighbours[first[i]:first[i + 1]]
    neighbours: Ints
    min_size: int


class Slots(NamedTuple):
    """The chain's state, by slot. A slot that is not in use has the centre -1."""

    centre: Ints
    included: np.ndarray
    coefficient: Floats
    snr: Scalars
    inclusion: Scalars
    shared: Scalars  # sigma2 and penalty
    priority: Floats
    power: float  # of the marginal likelihood, in a tempered replica


class Clusters(NamedTuple):
    """What follows from the state, and room for a proposal's changes to it."""

    slots: Ints  # those in use come first
    slot_of: Ints  # by region
    is_centre: np.ndarray
    size: Ints
    sums: Floats
    log_weight: Floats
    moved: Ints  # (2, region): the regions that change, and their new slots
    touched: Ints
    new_size: Ints  # -1 for a slot that is not touched
    new_sums: Floats
    new_log_weight: Floats
    new_included: np.ndarray


@hot
def _shrinkage(state: Slots, slot: int) -> Shrinkage:
    levels = state.snr.value.size // state.centre.size
    details = state.inclusion.value.size // state.centre.size
    return Shrinkage(
        state.snr.value[slot * levels : (slot + 1) * levels],
        state.inclusion.value[slot * details : (slot + 1) * details],
        state.shared.value[SIGMA2],
    )


@tight
def draw_shrinkage(state: Slots, slot: int, rng: Rng) -> None:
    for scalars in (state.snr, state.inclusion):
        each = scalars.value.size // state.centre.size
        for index in range(slot * each, (slot + 1) * each):
            conditionals.draw_from_prior(scalars, index, rng)


@hot
def _is_nearer(space: Space, state: Slots, region: int, slot: int, than: int) -> bool:
    one = space.distance[state.centre[slot], region]
    other = space.distance[state.centre[than], region]
    return one < other or (one == other and state.priority[slot] < state.priority[than])


@hot
def _nearest(space: Space, state: Slots, slots: Ints, region: int) -> int:
    best = slots[0]
    for slot in slots:
        if _is_nearer(space, state, region, slot, best):
            best = slot
    return best if space.distance[state.centre[best], region] < math.inf else -1


@hot
def _find_moved(
    space: Space, state: Slots, clusters: Clusters, count: int, weaker: int, stronger: int
) -> int:
    """How many regions change, or -1 if one is left with no centre in reach.

    Only the slot `weaker` can have lost a claim, and only `stronger` gained one. Either may be -1.
    """
    moved = 0
    for region in range(clusters.slot_of.size):
        old = new = clusters.slot_of[region]
        if old == weaker:
            new = _nearest(space, state, clusters.slots[:count], region)
            if new < 0:
                return -1
        elif stronger >= 0 and _is_nearer(space, state, region, stronger, old):
            new = stronger
        if new != old:
            clusters.moved[0, moved], clusters.moved[1, moved] = region, new
            moved += 1
    return moved


@hot
def _tally(design: Design, clusters: Clusters, moved: int) -> int:
    """The new sizes and sums of the clusters that the moved regions touch, and their number."""
    touched = 0
    for index in range(moved):
        region = clusters.moved[0, index]
        for slot, sign in ((clusters.slot_of[region], -1), (clusters.moved[1, index], 1)):
            if clusters.new_size[slot] < 0:
                clusters.touched[touched], clusters.new_size[slot] = slot, clusters.size[slot]
                touched += 1
                for entry in range(design.sums.shape[1]):
                    clusters.new_sums[slot, entry] = clusters.sums[slot, entry]
            clusters.new_size[slot] += sign
            for entry in range(design.sums.shape[1]):
                clusters.new_sums[slot, entry] += sign * design.sums[region, entry]
    return touched


@hot
def _settle(
    design: Design,
    space: Space,
    state: Slots,
    clusters: Clusters,
    work: Workspace,
    moved: int,
    born: int,
    dead: int,
    log_ratio: float,
    rng: Rng,
) -> bool:
    """Decide on the moved regions. `log_ratio` has all but the marginal likelihood."""
    if moved < 0 or (born >= 0 and moved == 0):
        return False
    touched = clusters.touched[: _tally(design, clusters, moved)]
    allowed = True
    for slot in touched:
        allowed &= slot == dead or clusters.new_size[slot] >= space.min_size
    if allowed:
        if born >= 0:
            draw_shrinkage(state, born, rng)
        for slot in touched:
            new = 0.0
            if slot != dead:
                shrinkage, sums = _shrinkage(state, slot), clusters.new_sums[slot]
                if design.is_orthogonal:  # as `weigh` would, without the cost of the call
                    new = wavelets.summed_out(design, sums, shrinkage)
                else:
                    included = clusters.new_included[slot]
                    new = wavelets.weigh(design, sums, shrinkage, included, True, work, rng)
            clusters.new_log_weight[slot] = new
            log_ratio += state.power * (new - clusters.log_weight[slot])
    accepted = allowed and accept(log_ratio, rng)
    for slot in touched:
        if accepted:
            clusters.size[slot] = clusters.new_size[slot]
            clusters.log_weight[slot] = clusters.new_log_weight[slot]
            for entry in range(design.sums.shape[1]):
                clusters.sums[slot, entry] = clusters.new_sums[slot, entry] * (slot != dead)
            for p in range(state.included.shape[1]):
                state.included[slot, p] = clusters.new_included[slot, p]
        clusters.new_size[slot] = -1
    for index in range(moved if accepted else 0):
        clusters.slot_of[clusters.moved[0, index]] = clusters.moved[1, index]
    return accepted


@tight
def jump(
    design: Design,
    space: Space,
    state: Slots,
    clusters: Clusters,
    work: Workspace,
    move: int,
    count: int,
    log_odds: float,
    rng: Rng,
) -> bool:
    """Try one move. `log_odds` is the prior's for one more cluster. An impossible move fails."""
    slots, centre, priority = clusters.slots, state.centre, state.priority
    at = pick(count, rng)
    slot = other = slots[at]
    born = dead = weaker = stronger = region = -1
    log_ratio = 0.0
    if move == GROWTH:
        if count == slots.size:
            return False
        slot = other = born = stronger = slots[count]
        region = pick(clusters.is_centre.size, rng)
        while clusters.is_centre[region]:
            region = pick(clusters.is_centre.size, rng)
        priority[slot], count = rng.random(), count + 1
        log_ratio = log_odds
    elif move == MERGE:
        if count == 1:
            return False
        dead, weaker, count = slot, slot, count - 1
        slots[at], slots[count] = slots[count], slot
        log_ratio = -log_odds
    elif move == SHIFT:
        degree = space.first[centre[slot] + 1] - space.first[centre[slot]]
        if degree == 0:
            return False
        region = space.neighbours[space.first[centre[slot]] + pick(degree, rng)]
        if clusters.is_centre[region]:
            return False
        weaker = stronger = slot
        log_ratio = math.log(degree / (space.first[region + 1] - space.first[region]))
    else:
        if count == 1:
            return False
        other, region = slots[(at + 1 + pick(count - 1, rng)) % count], centre[slot]
        weaker, stronger = (slot, other) if priority[slot] < priority[other] else (other, slot)
    before, centre[slot] = centre[slot], region
    priority[slot], priority[other] = priority[other], priority[slot]
    moved = _find_moved(space, state, clusters, count, weaker, stronger)
    if _settle(design, space, state, clusters, work, moved, born, dead, log_ratio, rng):
        if before >= 0:
            clusters.is_centre[before] = False
        if region >= 0:
            clusters.is_centre[region] = True
        return True
    centre[slot] = before
    priority[slot], priority[other] = priority[other], priority[slot]
    return False


@tight
def walk_shrinkage(
    design: Design, state: Slots, clusters: Clusters, work: Workspace, count: int, rng: Rng
) -> None:
    """Move one cluster's snr at one level, with the coefficients integrated out."""
    slot, levels = clusters.slots[pick(count, rng)], state.snr.value.size // state.centre.size
    index = slot * levels + pick(levels, rng)
    if not codes.is_free(state.snr, index):
        return
    log_ratio = codes.shift(state.snr, index, rng.standard_normal())
    included = clusters.new_included[slot]
    new = wavelets.weigh(
        design, clusters.sums[slot], _shrinkage(state, slot), included, True, work, rng
    )
    if accept(log_ratio + state.power * (new - clusters.log_weight[slot]), rng):
        clusters.log_weight[slot] = new
        for p in range(included.size):
            state.included[slot, p] = included[p]
    else:
        codes.restore(state.snr, index)


@tight
def _update_shrinkage(
    design: Design, state: Slots, slot: int, sigma2: float, rng: Rng
) -> tuple[float, float]:
    """Returns the number of included coefficients, and their squares over their snr."""
    levels = state.snr.value.size // state.centre.size
    details = state.inclusion.value.size // state.centre.size
    all_kept = all_squares = 0.0
    for level in range(levels):
        kept = dropped = squares = 0.0
        detail = -1
        for p in range(design.level_of.size):
            if design.level_of[p] == level:
                detail = design.detail_of[p]
                kept += state.included[slot, p]
                dropped += 1 - state.included[slot, p]
                squares += state.coefficient[slot, p] ** 2
        index = slot * levels + level
        conditionals.update_variance(state.snr, index, kept, squares / sigma2, rng)
        if detail >= 0:
            entry = slot * details + detail
            conditionals.update_probability(state.inclusion, entry, kept, dropped, rng)
        all_kept, all_squares = all_kept + kept, all_squares + squares / state.snr.value[index]
    return all_kept, all_squares


@tight
def update_parameters(
    design: Design,
    state: Slots,
    clusters: Clusters,
    work: Workspace,
    count: int,
    hold: bool,
    rng: Rng,
) -> None:
    """All that needs the coefficients. With `hold`, the indicators stay too."""
    sigma2, terms, squares = state.shared.value[SIGMA2], design.cells, design.squares
    for slot in clusters.slots[:count]:
        shrinkage, spare = _shrinkage(state, slot), clusters.new_included[slot]
        included, coefficient = state.included[slot], state.coefficient[slot]
        squares += wavelets.draw_coefficients(
            design, clusters.sums[slot], shrinkage, included, spare, coefficient, hold, work, rng
        )
        kept, scaled = _update_shrinkage(design, state, slot, sigma2, rng)
        terms, squares = terms + kept, squares + scaled
    conditionals.update_variance(state.shared, SIGMA2, terms, max(squares, 0.0), rng)


@tight
def gather(design: Design, space: Space, state: Slots, clusters: Clusters) -> int:
    """Work out the clusters from the centres, and return their number."""
    count, free = 0, state.centre.size
    for region in range(clusters.is_centre.size):
        clusters.is_centre[region] = False
    for slot in range(state.centre.size):
        clusters.new_size[slot] = -1
        if state.centre[slot] >= 0:
            clusters.slots[count], clusters.is_centre[state.centre[slot]] = slot, True
            count += 1
        else:
            free -= 1
            clusters.slots[free] = slot
        if clusters.size[slot]:
            clusters.size[slot] = clusters.log_weight[slot] = 0
            for entry in range(design.sums.shape[1]):
                clusters.sums[slot, entry] = 0
    for region in range(clusters.slot_of.size):
        slot = clusters.slot_of[region] = _nearest(space, state, clusters.slots[:count], region)
        clusters.size[slot] += 1
        for entry in range(design.sums.shape[1]):
            clusters.sums[slot, entry] += design.sums[region, entry]
    return count


@tight
def weigh_all(
    design: Design,
    state: Slots,
    clusters: Clusters,
    work: Workspace,
    count: int,
    included: np.ndarray,
    propose: bool,
    rng: Rng,
) -> float:
    """Set each cluster's log weight. Returns the log marginal likelihood, up to a constant."""
    sigma2 = state.shared.value[SIGMA2]
    total = -0.5 * (design.cells * math.log(sigma2) + design.squares / sigma2)
    for slot in clusters.slots[:count]:
        shrinkage, sums = _shrinkage(state, slot), clusters.sums[slot]
        clusters.log_weight[slot] = wavelets.weigh(
            design, sums, shrinkage, included[slot], propose, work, rng
        )
        total += clusters.log_weight[slot]
    return total
