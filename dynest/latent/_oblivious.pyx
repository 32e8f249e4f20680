"""The oblivious equilibrium of the quality ladder (Weintraub, Benkard and Van Roy 2008).

Each firm takes its rivals' total attraction Z as a constant. Given Z it sets a price at each
quality and solves a tridiagonal investment problem, whose solution has a long-run law of quality.
In equilibrium Z is the attraction that these laws give to ``firms - 1`` average firms.
"""

import numpy as np

from libc.math cimport exp, fabs, fmax, log, sqrt
from scipy.optimize.cython_optimize cimport brentq, zeros_full_output

from dynest.latent._filter cimport poll

TABLES = ("markdown", "price", "profit", "investment", "value", "up", "down", "probability")

cdef enum:
    MARKDOWN, PRICE, PROFIT, INVESTMENT, VALUE, UP, DOWN, PROBABILITY, N_TABLES

cdef enum:
    HALVINGS = 12
    MAX_STEPS = 200

cdef struct Game:
    Py_ssize_t levels, entry, types
    double taste, efficiency, depreciation, discount, investment_cost, consumers, margin, cost
    const double* base  # (types, levels): log attraction at the price of a firm with no share
    const double* rivals  # (types,): how many of a firm's rivals are of each type
    double* tables  # (types, N_TABLES, levels)
    double* scratch  # (2, levels)
    bint settled


cdef void _set_prices(Game* game, const double* base, double outside, double* table) noexcept nogil:
    """Newton's method on the markdown: what pricing for a positive share does to log attraction."""
    cdef Py_ssize_t levels = game.levels, x, _
    cdef double taste = game.taste, markdown = 0, attraction, rest, step, markup
    for x in range(levels):  # each quality starts from the answer for the one below
        for _ in range(MAX_STEPS):
            attraction = exp(base[x] + markdown)
            rest = outside / (outside + attraction)
            step = taste * log(rest * (1 + taste) / (1 + taste * rest)) - markdown
            step /= 1 + taste * (1 - rest) / (1 + taste * rest)
            markdown += step
            if not fabs(step) > 1e-7:  # what is left is of the order of its square
                break
        attraction = exp(base[x] + markdown)
        markup = game.margin / (1 + taste * outside / (outside + attraction))
        table[MARKDOWN * levels + x] = markdown
        table[PRICE * levels + x] = game.cost + markup
        table[PROFIT * levels + x] = game.consumers * markup * attraction / (outside + attraction)
        game.scratch[levels + x] = attraction


cdef bint _invest(Game* game, double* table) noexcept nogil:
    """Policy iteration from the investment in ``table``; tell whether it settled."""
    cdef Py_ssize_t levels = game.levels, top = levels - 1, x, _
    cdef double* spend = table + INVESTMENT * levels
    cdef double* value = table + VALUE * levels
    cdef double* up = table + UP * levels
    cdef double* down = table + DOWN * levels
    cdef double* ratio = game.scratch
    cdef double a = game.efficiency, delta = game.depreciation, beta = game.discount
    cdef double change = 1, success, pivot, gain, best, below, carried
    for _ in range(MAX_STEPS):
        below = carried = 0  # Thomas's algorithm; a firm that falls below 0 is worth nothing
        for x in range(levels):
            success = a * spend[x] / (1 + a * spend[x])
            up[x] = (1 - delta) * success if x < top else 0
            down[x] = delta * (1 - success)
            pivot = 1 / (1 - beta + beta * (up[x] + down[x] * (1 - carried)))
            below = table[PROFIT * levels + x] - game.investment_cost * spend[x] \
                + beta * down[x] * below
            below *= pivot
            carried = beta * up[x] * pivot
            value[x], ratio[x] = below, carried
        for x in range(top - 1, -1, -1):
            value[x] += ratio[x] * value[x + 1]
        if change < 1e-8:
            return True
        change = 0
        for x in range(levels):
            gain = delta * (value[x] - (value[x - 1] if x else 0))
            if x < top:
                gain += (1 - delta) * (value[x + 1] - value[x])
            gain *= beta * a / game.investment_cost
            best = (sqrt(gain) - 1) / a if gain > 1 else 0
            change = fmax(change, a * fabs(best - spend[x]) / (1 + a * best))
            spend[x] = best
    return False


cdef void _long_run(Game* game, double* table) noexcept nogil:
    """Balance the flows across each rung; firms that leave at 0 return at the entry quality."""
    cdef Py_ssize_t levels = game.levels, x, y
    cdef const double* up = table + UP * levels
    cdef const double* down = table + DOWN * levels
    cdef double* law = table + PROBABILITY * levels
    cdef double mass = 1
    law[0] = 1
    for x in range(1, levels):
        law[x] = (law[x - 1] * up[x - 1] + (law[0] * down[0] if x <= game.entry else 0)) / down[x]
        mass += law[x]
        if mass > 1e100 or x == levels - 1:
            for y in range(x + 1):
                law[y] /= mass
            mass = 1


cdef double _residual(double log_rivals, void* address) noexcept nogil:
    """Solve every type's problem given Z, and return log(implied Z) - log(Z)."""
    cdef Game* game = <Game*>address
    cdef Py_ssize_t levels = game.levels, kind, x
    cdef double* table
    cdef double implied = 0, weight
    game.settled = True
    for kind in range(game.types):
        table = game.tables + kind * N_TABLES * levels
        _set_prices(game, game.base + kind * levels, 1 + exp(log_rivals), table)
        game.settled &= _invest(game, table)
        _long_run(game, table)
        for x in range(levels):
            weight = game.rivals[kind] * table[PROBABILITY * levels + x]
            implied += weight * game.scratch[levels + x]
    return log(implied) - log_rivals


def solve(
    const double[:, ::1] base, const double[::1] rivals, double taste, double efficiency,
    double depreciation, double discount, double investment_cost, double consumers, double income,
    double marginal_cost, Py_ssize_t entry
):
    """Return (Z, residual in logs, tables (types, TABLES, levels)).

    Damped iteration on Z fails for many parameters, so the root is bracketed: bisection picks
    one, and Brent's method sharpens it. The residual is NaN if an investment problem failed.
    """
    cdef double[:, :, ::1] tables = np.zeros((base.shape[0], N_TABLES, base.shape[1]))
    cdef double[::1] scratch = np.empty(2 * base.shape[1])
    cdef Game game = Game(
        base.shape[1], entry, base.shape[0], taste, efficiency, depreciation, discount,
        investment_cost, consumers, income - marginal_cost, marginal_cost, &base[0, 0], &rivals[0],
        &tables[0, 0, 0], &scratch[0], True,
    )
    # No price is below marginal cost, which bounds every attraction.
    cdef double high = log(np.sum(rivals)) + np.max(base) + taste * log(1 + 1 / taste)
    cdef double low = min(-30.0, high - 30), middle, residual
    cdef zeros_full_output report
    cdef Py_ssize_t _, work = 0
    with nogil:
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            if _residual(middle, &game) > 0:
                low = middle
            else:
                high = middle
            poll(&work, 100 * game.types * game.levels)
        middle = brentq(_residual, low, high, &game, 1e-12, 1e-14, 60, &report)
        residual = _residual(middle, &game)
    return exp(middle), fabs(residual) if game.settled else np.nan, np.asarray(tables)
