"""The bits that say what was done to a value."""

IMPULSE, PATTERN, LOST, FILLED, RARE, PASSED, LIMIT = 1, 2, 4, 8, 16, 32, 64

# A word for each, as the CF conventions want them, and a phrase.
MEANINGS = {
    IMPULSE: ("impulse", "an impulse, replaced"),
    PATTERN: ("stripe_or_interference", "a stripe or interference of over half the noise, removed"),
    LOST: ("dead_or_dropped", "dead or dropped, replaced"),
    FILLED: ("filled", "missing, filled in"),
    RARE: ("rare_feature", "kept as a rare feature"),
    PASSED: ("passed_through", "passed through"),
    LIMIT: ("at_limit", "at a limit of the sensor or product, and as recorded"),
}
