"""A measure of work that, unlike time, does not depend on the machine or its load."""

import cProfile


def calls_made(action):
    """How many functions, built-in ones included, this thread calls to carry out the action."""
    with cProfile.Profile() as profile:
        action()
    return sum(entry.callcount for entry in profile.getstats())
