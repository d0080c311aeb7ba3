"""The shapes in which firms keep policies. Each is a step towards the census: a row a policy."""
