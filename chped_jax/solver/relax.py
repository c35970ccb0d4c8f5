"""The kernel of the search: bound a block of nodes, and find a dispatch and a flaw in each.

A node confines every unit to a box. With both balances priced the units part company, and the sum
of their priced minima is a lower bound. The balanced mixture of the units' choices is a dispatch;
the unit that it serves worst is the one to branch on.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .pieces import Tariff, cut_pieces, distance, earnings, fuel, magnitude, respond, trim
from .plant import Arrays, Network, Values
from .prices import Ascent, Response, ascend, mixture, unstarted

_STEPS = 100


class Nodes(NamedTuple):
    """The kernel's input, with a first axis over nodes. Costs leave out the constant terms."""

    box: Values  # (low or high, P or H, unit)
    anchor: Values  # (unit): the outputs about which the loss is expanded
    prices: Values  # (P or H): where the ascent starts
    demand: Values
    cutoff: Values  # only dispatches cheaper than this are of interest
    precision: Values
    doubt: Values  # how far `prices` may be off, as a share of a typical price


class Relaxed(NamedTuple):
    """The kernel's output, with a first axis over nodes."""

    bound: Values  # no dispatch in the node costs less than the lesser of this and the cutoff
    slack: Values
    box: Values  # without the outputs that cannot beat the cutoff
    prices: Values
    outputs: Values  # (P or H, unit)
    cost: Values  # of the outputs; infinite if they are not feasible
    unit: Values  # the one to branch on
    span: Values  # (low or high, P or H) of the choices that this unit mixes
    stray: Values  # is it outside its allowed set?
    flaw: Values  # the part of the node's gap that is the units'
    loss_flaw: Values  # and the part that comes from expanding the loss about the anchor
    minima: Values  # (unit): each one's least cost net of earnings, at `prices`
    choice: Values  # (unit): its power in the first column


def relax(plant: Arrays, nodes: Nodes, bowls: bool) -> Relaxed:
    """Bound every node. A node's results do not depend on the others."""
    box, anchor, start, demand, cutoff, precision, doubt = (jnp.moveaxis(x, 0, -1) for x in nodes)
    error = 2.0**-53 * (128 + len(anchor))  # of a unit's minimum, and of the sum over units

    def tighten(steps: Array, box: Array, prices: Array) -> tuple[Array, Ascent]:
        pieces, reach = cut_pieces(plant, box), jnp.abs(box).max(0)
        costs, flows = magnitude(plant.terms, *reach).sum(0), reach.sum(1) + jnp.abs(demand)

        def response(prices: Array) -> Response:
            tariff, gain, bend, offset = _tariff(plant, anchor, prices)
            minima, p, h = respond(plant, pieces, box, tariff, bowls)
            wanted = demand.at[0].add(offset)
            made = jnp.stack([(p * (gain - bend * p)).sum(0), h.sum(0)])
            bound = minima.sum(0) + (prices * wanted).sum(0)
            rounding = error * (costs + (jnp.abs(prices) * flows).sum(0))
            return Response(bound, rounding, made - wanted, jnp.stack([p, h]), minima)

        ascent = ascend(plant, response, prices, cutoff, precision, doubt, steps)
        tariff = _tariff(plant, anchor, ascent.prices)[0]
        return trim(plant, pieces, box, tariff, ascent.minima + (cutoff - ascent.bound)), ascent

    # The first pass only trims, at the parent's prices. A loop compiles the two passes once.
    blank = unstarted(plant, start)
    box, ascent = lax.fori_loop(
        0, 2, lambda i, state: tighten(jnp.where(i, _STEPS, 1), state[0], start), (box, blank)
    )
    relaxed = _examine(plant, ascent, box, anchor, demand)
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), relaxed)


def _tariff(plant: Arrays, anchor: Array, prices: Array) -> tuple[Tariff, Array, Array, Array]:
    """What units earn at these prices, if the power delivered is Σ(gain·P − bend·P²) − offset.

    That is the loss expanded about the anchor, with a diagonal curvature which errs on the side
    that keeps the bound valid: too little loss at a positive price, too much at a negative one.
    """
    network = plant.network
    if network is None:
        return Tariff(prices[0], prices[1], None), jnp.ones(()), jnp.zeros(()), jnp.zeros(())
    loss, slope = _loss(network, anchor)
    bend = jnp.where(prices[0] >= 0, network.under, network.over)
    gain = 1 - slope + 2 * bend * anchor
    offset = loss + (anchor * (bend * anchor - slope)).sum(0)
    return Tariff(prices[0] * gain, prices[1], prices[0] * bend), gain, bend, offset


def _loss(network: Network, p: Array) -> tuple[Array, Array]:
    pull = network.matrix @ p
    return (p * (pull + network.linear)).sum(0) + network.constant, 2 * pull + network.linear


def _examine(plant: Arrays, ascent: Ascent, box: Array, anchor: Array, demand: Array) -> Relaxed:
    choices = ascent.outputs
    weights = _share_out(plant, choices, mixture(ascent.columns))[:, None]
    low = jnp.where(weights > 1e-12, choices, jnp.inf).min(0)
    high = jnp.where(weights > 1e-12, choices, -jnp.inf).max(0)
    p, h = outputs = low + (weights * (choices - low)).sum(0)
    tariff, _, bend, _ = _tariff(plant, anchor, ascent.prices)
    costs, away = fuel(plant.terms, p, h), distance(plant, p, h)
    strays = away > plant.tolerance
    flaws = costs - earnings(tariff, p, h) - ascent.minima
    score, loss_flaw, loss = flaws, jnp.zeros_like(ascent.bound), jnp.zeros(())
    if plant.network is not None:
        moved = p - anchor
        missed = moved * (plant.network.matrix @ moved - bend * moved)
        worth = jnp.maximum(jnp.abs(ascent.prices[0]), plant.price[0] / 10)
        score, loss_flaw = flaws + worth * jnp.abs(missed), worth * jnp.abs(missed.sum(0))
        p, costs = _cover_loss(plant, plant.network, outputs, costs, demand[0])
        loss = _loss(plant.network, p)[0]
    error = jnp.abs(jnp.stack([p.sum(0) - loss, h.sum(0)]) - demand).max(0)
    stray = strays.any(0)
    unit = jnp.where(stray, away, score).argmax(0)
    span = jnp.take_along_axis(jnp.stack([low, high]), unit[None, None, None], 2)[:, :, 0]
    return Relaxed(
        bound=ascent.bound,
        slack=ascent.slack,
        box=box,
        prices=ascent.prices,
        outputs=jnp.stack([p, h]),
        cost=jnp.where(~stray & (error <= plant.tolerance), costs.sum(0), jnp.inf),
        unit=unit,
        span=span,
        stray=stray,
        flaw=flaws.sum(0),
        loss_flaw=loss_flaw,
        minima=ascent.minima,
        choice=choices[0, 0],
    )


def _share_out(plant: Arrays, choices: Array, weights: Array) -> Array:
    """Each unit's weights on the three columns.

    Twins make the same choices, so the plain mixture would leave them all between valve points.
    Instead they take whole columns, the highest output first, and one at most straddles two.
    """
    same = (choices[:, :, 1:] == choices[:, :, :-1]).all((0, 1))
    same &= plant.chain[1:] == plant.chain[:-1]
    index = jnp.arange(len(plant.chain), dtype=jnp.int32)[:, None]
    first = lax.cummax(jnp.where(jnp.pad(same, ((1, 0), (0, 0))), 0, index), 0)
    last = lax.cummin(
        jnp.where(jnp.pad(same, ((0, 1), (0, 0))), len(index), index), 0, reverse=True
    )
    rank, count = index - first, last - first + 1
    key = jnp.where(plant.ends[0, 0].any(0) | plant.ends[1, 0].any(0), choices[:, 0], choices[:, 1])
    earlier = jnp.tri(3, k=-1, dtype=bool)[..., None, None]
    ahead = (key[None] > key[:, None]) | ((key[None] == key[:, None]) & earlier)
    begin = count * jnp.where(ahead, weights[None, :, None], 0.0).sum(1) - rank
    return jnp.clip(begin + count * weights[:, None], 0.0, 1.0) - jnp.clip(begin, 0.0, 1.0)


def _cover_loss(
    plant: Arrays, network: Network, outputs: Array, costs: Array, demand: Array
) -> tuple[Array, Array]:
    """Close the true power balance with the one unit that does it most cheaply, if any can."""
    p, h = outputs
    loss, slope = _loss(network, p)
    short, gain = demand + loss - p.sum(0), 1 - slope
    root = jnp.sqrt(gain * gain - 4 * jnp.diag(network.matrix)[:, None] * short)
    moved = p + 2 * short / (gain + jnp.where(gain < 0, -root, root))
    moved_costs = fuel(plant.terms, moved, h)
    allowed = distance(plant, moved, h) <= plant.tolerance / 1000
    extra = jnp.where(allowed, moved_costs - costs, jnp.inf)
    chosen = jax.nn.one_hot(extra.argmin(0), len(p), axis=0, dtype=bool) & allowed
    return jnp.where(chosen, moved, p), jnp.where(chosen, moved_costs, costs)
