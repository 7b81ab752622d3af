"""Pickle a result together with the functions that it holds."""

import pickle


class PicklesFunctions:
    """A base class for results that hold formulas, rewards or step functions, so that they can give more later.

    The standard `pickle` stores a function by its name, and so fails on a lambda or a nested function. Such a result
    therefore packs its attributes with cloudpickle, which stores the function's code where it has to.
    """

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))
