"""European option quotes, held as implied volatilities."""

import copy
import dataclasses
import datetime
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.pricing import black
from jaxlevy.support.checks import NON_NEGATIVE, POSITIVE, as_real, checked, is_traced, scalar
from jaxlevy.support.settings import with_default_settings

_LEAVES = ("strike", "maturity", "forward", "discount", "implied_vol", "spread", "weight")


class Dropped(NamedTuple):
    """A row of a file that was left out, and why."""

    source: str
    line: int
    reason: str
    detail: str = ""


def count_reasons(dropped: tuple[Dropped, ...]) -> str:
    """Such as "12 in the money, 3 zero bid"."""
    counts = Counter(row.reason for row in dropped)
    return ", ".join(f"{count} {reason}" for reason, count in counts.most_common())


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Quotes:
    """European option quotes: a pytree of flat arrays of one length.

    Give `implied_vol`, or `price`, or `bid` and `ask`. Prices are discounted, and need `kind`: "call", "put"
    or an array of these. Arguments broadcast and are flattened; `maturity` is in years. `quotes[mask]` selects.
    `weight` is each quote's weight in a calibration, where 0 leaves it out.

    `dropped` lists the rows that `read_quotes` left out, and `date` and `spot` are those that it found. They are no
    part of the pytree, so they never cause a recompilation. Only a process that varies with the state needs `spot`.

    >>> import jaxlevy as jl
    >>> quotes = jl.Quotes([90, 110], 0.5, 100, price=[2.1, 1.8], kind=["put", "call"])
    >>> print(quotes.implied_vol.round(4))
    [0.2159 0.1821]
    """

    strike: Array
    maturity: Array
    forward: Array
    discount: Array
    implied_vol: Array
    spread: Array | None
    """Ask less bid, where they were given."""
    weight: Array
    dropped: tuple[Dropped, ...] = ()
    date: datetime.date | None = None
    spot: float | None = None

    @with_default_settings
    def __init__(
        self,
        strike: Any,
        maturity: Any,
        forward: Any,
        *,
        discount: Any = 1.0,
        implied_vol: Any = None,
        price: Any = None,
        bid: Any = None,
        ask: Any = None,
        kind: Any = None,
        weight: Any = 1.0,
        spot: Any = None,
    ) -> None:
        given = {"strike": strike, "maturity": maturity, "forward": forward, "discount": discount}
        fields = {name: checked(name, value, POSITIVE) for name, value in given.items()}
        fields["weight"] = checked("weight", weight, NON_NEGATIVE)
        if (bid is None) != (ask is None):
            raise ValueError("bid and ask go together, but only one was given. Pass a single price as price=.")
        if (implied_vol is not None) + (price is not None) + (bid is not None) != 1:
            raise ValueError("Quotes takes exactly one of implied_vol=, price=, or bid= with ask=.")
        if bid is not None:
            bid, ask = checked("bid", bid, NON_NEGATIVE), as_real(ask, "ask")
            _common_shape({**fields, "bid": bid, "ask": ask})
            fields["spread"] = checked("ask - bid", ask - bid, NON_NEGATIVE, "Leave out crossed quotes.")
            price = (bid + ask) / 2
        if price is not None:
            if kind is None:
                raise ValueError('Prices need kind="call", kind="put" or an array of these.')
            _common_shape({**fields, "price": as_real(price, "price")})
            implied_vol = black.implied_vol(price, forward, strike, maturity, kind, discount=discount)
        remedy = "Leave out quotes that are missing or have no time value."
        fields["implied_vol"] = checked("implied_vol", implied_vol, POSITIVE, remedy)
        shape = _common_shape(fields)
        if spot is not None and not is_traced(spot):
            object.__setattr__(self, "spot", float(scalar("spot", checked("spot", spot, POSITIVE), "It is today's.")))
        for name in _LEAVES:
            value = fields.get(name)
            xp: Any = jnp if is_traced(value) else np
            object.__setattr__(self, name, None if value is None else xp.broadcast_to(value, shape).flatten())

    @classmethod
    def stack(cls, sets: Sequence["Quotes"]) -> "Quotes":
        """One batch for `jax.vmap` from sets of any lengths. The shorter are padded with quotes of weight 0."""
        if not sets or not all(isinstance(one, Quotes) and one.strike.ndim == 1 and len(one) for one in sets):
            raise ValueError(f"sets must be a list of Quotes, none of them empty or a batch, got {sets!r}.")
        if any(one.spread is None for one in sets):
            sets = [one._with(spread=None) for one in sets]
        length, xp = max(map(len, sets)), jnp if is_traced(sets) else np
        return jax.tree.map(lambda *leaves: xp.stack(leaves), *(padded(one, length) for one in sets))

    def _with(self, **changes: Any) -> Self:
        return self.tree_unflatten(None, [changes.get(name, getattr(self, name)) for name in _LEAVES])

    def at_spot(self, spot: float | None) -> Self:
        """A copy with this `spot`."""
        quotes = copy.copy(self)
        object.__setattr__(quotes, "spot", spot)
        return quotes

    @property
    def is_call(self) -> Array:
        """Whether the out-of-the-money option at each strike is the call."""
        return self.strike >= self.forward

    @property
    def price(self) -> Array:
        """The price of the out-of-the-money option at each strike."""
        arguments = self.forward, self.strike, self.maturity, self.implied_vol, self.is_call
        return black.black_price(*arguments, discount=self.discount)

    @property
    def expiries(self) -> np.ndarray:
        """The distinct maturities, ascending."""
        return np.unique(self.maturity)

    def __len__(self) -> int:
        return self.strike.shape[-1]

    def __getitem__(self, index: Any) -> Self:
        if isinstance(index, int | np.integer):
            index = np.array([index])
        return jax.tree.map(lambda leaf: leaf[..., index], self)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.maturity) != 1:
            return f"Quotes(shape={np.shape(self.maturity)})"
        dropped = f"; dropped {count_reasons(self.dropped)}" if self.dropped else ""
        expiries = "1 expiry" if len(self.expiries) == 1 else f"{len(self.expiries)} expiries"
        return f"Quotes({len(self)} at {expiries}{dropped})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], None]:
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in _LEAVES], None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> Self:
        quotes = object.__new__(cls)
        vars(quotes).update(zip(_LEAVES, leaves, strict=True))
        return quotes


def weighted(quotes: Quotes, weights: Any) -> Quotes:
    """The quotes with their own weights multiplied by a caller's, if there are any."""
    if not isinstance(quotes, Quotes):
        raise ValueError(f"quotes must come from read_quotes, Quotes or ContractQuotes, got {type(quotes).__name__}.")
    if np.ndim(quotes.strike) != 1:
        raise ValueError(f"quotes is a batch of shape {quotes.strike.shape}. Use jax.vmap for a batch.")
    return quotes if weights is None else quotes._with(weight=quotes.weight * checked_weights(weights, len(quotes)))


def checked_weights(weights: Any, count: int) -> Array:
    weights = checked("weights", weights, NON_NEGATIVE)
    if weights.shape != (count,):
        raise ValueError(f"weights must have one entry for each of {count} quotes, got shape {weights.shape}.")
    return weights


def padded(quotes: Quotes, length: int) -> Quotes:
    """The quotes lengthened by copies of the last, which have weight 0."""
    index = np.arange(length)
    # On the host where possible, since each new shape on the device costs a compilation.
    longer = jax.tree.map(lambda leaf: on_host(leaf)[np.minimum(index, len(quotes) - 1)], quotes)
    return longer._with(weight=longer.weight * (index < len(quotes)))


def on_host(array: Any) -> Any:
    return array if isinstance(array, jax.core.Tracer) else np.asarray(array)


def _common_shape(arrays: dict[str, Array]) -> tuple[int, ...]:
    shapes = {name: value.shape for name, value in arrays.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"The shapes {shapes} do not broadcast. For a surface, pass maturity as a column.") from None
