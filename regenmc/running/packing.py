"""A job as bytes, with the user's own modules, for a process that cannot see their folder."""

import hashlib
import importlib
import io
import os
import pickle
import sys
import tempfile
import threading
import uuid
from pathlib import Path
from types import FunctionType, ModuleType

import cloudpickle

from regenmc.running.jobs import Job, Stop
from regentheory.errors import InputError
from regentheory.readers import folder_of, sources, user_files

_OF_THIS_MACHINE = ("__builtins__", "__spec__", "__loader__", "__cached__", "__path__")
_TOKEN = uuid.uuid4().hex
_lock = threading.Lock()
_installed: list[tuple[str, set[str], tempfile.TemporaryDirectory[str]]] = []  # in a worker: the latest job's


class _Pickler(cloudpickle.Pickler):
    """Sends neighbours as they now stand, so that they need not run again, and notes the `folders` that it meets."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.folders: set[Path] = set()

    def reducer_override(self, value: object) -> object:
        if isinstance(value, FunctionType):
            name = value.__globals__.get("__name__", "")
            if folder := user_files[name].parent if name in user_files else folder_of(sys.modules.get(name)):
                self.folders.add(folder)
        elif isinstance(value, ModuleType) and folder_of(
            value
        ):  # filled in afterwards, since modules may refer to each other
            names = {name: part for name, part in vars(value).items() if name not in _OF_THIS_MACHINE}
            return _empty_module, (value.__name__,), names, None, None, _fill
        return super().reducer_override(value)


def _empty_module(name: str) -> ModuleType:
    return ModuleType(name)


def _fill(module: ModuleType, names: dict[str, object]) -> None:
    vars(module).update(names)


def packed(job: Job) -> bytes:
    """What `pickle.loads` makes into the same job."""
    loaded = {name: module for name, module in list(sys.modules.items()) if folder_of(module)}
    for module in loaded.values():
        cloudpickle.register_pickle_by_value(module)
    try:
        data, folders = _dumped(job)
        if not folders:
            return data
        found = [sources(folder) for folder in sorted(folders)]
        files = {name: text for part in found for name, text in part.files.items()}
        late = set().union(*(part.late for part in found))
        # A function that imports a neighbour must find it as it stands here. "" stands for any package.
        modules = {
            name: module
            for name, module in loaded.items()
            if folder_of(module) in folders and (name.partition(".")[0] in late or ("" in late and module.__package__))
        }
        return pickle.dumps(_Accompanied(_dumped((job, modules))[0], files, _process()))
    except Exception as error:
        raise InputError(
            f"The model, reward or estimator cannot be sent to another process ({error}). "
            "Keep open files and locks out of it, or run without a scheduler."
        ) from None


def _dumped(value: object) -> tuple[bytes, set[Path]]:
    pickler = _Pickler(buffer := io.BytesIO())
    pickler.dump(value)
    return buffer.getvalue(), pickler.folders


class _Accompanied:
    """A job with the source `files` that its functions may import. It is unpacked where it is first used."""

    def __init__(self, data: bytes, files: dict[str, bytes], sender: tuple[str, int]) -> None:
        self.data = data
        self.files = files
        self.sender = sender
        self.name = hashlib.sha256(pickle.dumps((data, files))).hexdigest()
        self.unpacked: tuple[Job, dict[str, ModuleType]] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return _Accompanied, (self.data, self.files, self.sender)

    def __call__(self, chunk: object, stop: Stop) -> object:
        with _lock:
            job, modules = self.unpacked = self.unpacked or pickle.loads(self.data)
            if self.files and self.sender != _process() and self.name not in (name for name, _, _ in _installed):
                self._install(modules)
        return job(chunk, stop)

    def _install(self, modules: dict[str, ModuleType]) -> None:
        """In place of an earlier job's modules, which may have the same names."""
        tops = {Path(name).parts[0].removesuffix(".py") for name in self.files}
        while _installed:
            _, earlier, old = _installed.pop()
            sys.path.remove(old.name)
            old.cleanup()
            tops |= earlier
        for name in [name for name in sys.modules if name.partition(".")[0] in tops]:
            del sys.modules[name]
        folder = tempfile.TemporaryDirectory(prefix="regenkit-")
        for name, text in self.files.items():
            Path(folder.name, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder.name, name).write_bytes(text)
        for name, module in modules.items():
            if (package := Path(folder.name, *name.split("."))).is_dir():
                module.__path__ = [str(package)]
        sys.modules.update(modules)
        sys.path.insert(0, folder.name)
        importlib.invalidate_caches()
        _installed.append((self.name, tops, folder))


def _process() -> tuple[str, int]:
    return _TOKEN, os.getpid()
