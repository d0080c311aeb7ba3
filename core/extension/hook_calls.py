"""Calling a hook through pluggy, so that a plugin which fails spares the rest.

pluggy stops at the first exception, and does not say which plugin gave which result. So each
implementation runs inside a guard, which reports a failure and notes what the plugin gave.
"""

from collections import defaultdict
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import pluggy

from lapsekit.basics.errors import InputError, explain


class GuardedCall:
    """One call of a hook whose implementations each give some items."""

    def __init__(self, hook: pluggy.HookCaller, report: Callable[[str, str], None]) -> None:
        self._hook, self._report = hook, report
        #: By the id of each item: the item, which keeps its id its own, and each plugin that gave it.
        self._givers: dict[int, list[tuple[Any, str]]] = defaultdict(list)

    def items(self) -> list[tuple[Any, str]]:
        """Each item with the name of its plugin, in pluggy's order and after any wrappers."""
        originals: list[tuple[Any, Any]] = [
            (own, own.function) for own in self._hook.get_hookimpls()
        ]
        try:
            for own, function in originals:
                guard = self._wrapping if own.wrapper or own.hookwrapper else self._giving
                own.function = partial(guard, own, function)
            results = self._hook()
        finally:
            for own, function in originals:
                own.function = function
        return [self._with_giver(item) for items in results for item in items]

    def _with_giver(self, item: Any) -> tuple[Any, str]:
        givers = self._givers[id(item)]
        return givers.pop(0) if len(givers) > 1 else givers[0]

    def _failed(self, own: pluggy.HookImpl, error: BaseException) -> None:
        self._report(own.plugin_name, f"{self._hook.name} failed: {explain(error)}")

    def _giving(self, own: pluggy.HookImpl, function: Callable[[], Any]) -> list[Any]:
        try:
            items = list(function() or ())
        except (Exception, SystemExit) as error:
            self._failed(own, error)
            return []
        for item in items:
            self._givers[id(item)].append((item, own.plugin_name))
        return items

    def _wrapping(
        self, own: pluggy.HookImpl, function: Callable[[], Any]
    ) -> Generator[None, Any, Any]:
        """A wrapper that fails leaves the results as they were."""
        try:
            next(wrapper := function())
        except (Exception, SystemExit) as error:
            self._failed(own, error)
            return (yield)
        inner = yield
        results = [list(items) for items in (inner.get_result() if own.hookwrapper else inner)]
        try:
            returned = _finished(wrapper, inner)
            returned = inner.get_result() if own.hookwrapper else returned
            results = [list(items) for items in returned]
        except (Exception, SystemExit) as error:
            self._failed(own, error)
        for item in (item for items in results for item in items if id(item) not in self._givers):
            self._givers[id(item)].append((item, own.plugin_name))
        if own.hookwrapper:
            inner.force_result(results)
        return results


def _finished(wrapper: Generator[None, Any, Any], inner: Any) -> Any:
    try:
        wrapper.send(inner)
    except StopIteration as stop:
        return stop.value
    raise InputError("a wrapper must yield once")
