"""One projection for every model.

    force of lapse = base(duration, policy) x market(t) x level(t), then a crisis on top

A model supplies the layers (`layers.py`). `steps.py` takes its policies through the base and the
market, `outcomes.py` adds what moves them all at once, and `chance.py` lets each lapse or stay.
"""
