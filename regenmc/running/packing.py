"""Turn a job into bytes for another process, together with the user's own modules.

A user's file may import its *neighbours*, which are the modules and packages in its own folder. A worker on another
machine cannot see that folder. So neighbours that are loaded travel by value, as they now stand, and the source files
travel too, for the imports that a function makes only when it is called.
"""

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
from typing import NamedTuple

import cloudpickle

from regenmc.running.jobs import Job, Stop
from regentheory.errors import InputError
from regentheory.readers import folder_of, sources, user_files

#: These attributes of a module describe how this machine loaded it, so they are not sent.
_LOCAL_ATTRIBUTES = ("__builtins__", "__spec__", "__loader__", "__cached__", "__path__")

#: Processes on different machines may have the same number. This token tells them apart.
_TOKEN = uuid.uuid4().hex


def packed(job: Job) -> bytes:
    """Return bytes from which `pickle.loads` makes the same job in any process."""
    neighbours = {name: module for name, module in list(sys.modules.items()) if folder_of(module)}
    for module in neighbours.values():
        cloudpickle.register_pickle_by_value(module)
    try:
        data, folders = _pickled(job)
        return pickle.dumps(_with_sources(job, folders, neighbours)) if folders else data
    except Exception as error:
        raise InputError(
            f"The model, reward or estimator cannot be sent to another process ({error}). "
            "Keep open files and locks out of it, or run without a scheduler."
        ) from None


def _with_sources(job: Job, folders: set[Path], neighbours: dict[str, ModuleType]) -> "_JobWithSources":
    files: dict[str, bytes] = {}
    imported_in_functions: set[str] = set()
    for folder in sorted(folders):
        found = sources(folder)
        files.update(found.files)
        imported_in_functions.update(found.late)

    # A function that imports a neighbour must find that module as it stands here, and not freshly loaded.
    modules = {}
    for name, module in neighbours.items():
        is_named = name.partition(".")[0] in imported_in_functions
        # An empty name stands for a relative import, which may reach any module of a package.
        may_be_relative = "" in imported_in_functions and bool(module.__package__)
        if folder_of(module) in folders and (is_named or may_be_relative):
            modules[name] = module

    data, _ = _pickled((job, modules))
    return _JobWithSources(data, files, _this_process())


def _pickled(value: object) -> tuple[bytes, set[Path]]:
    """Return the pickle of a value, and the folders of the user's functions in it."""
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    pickler.dump(value)
    return buffer.getvalue(), pickler.folders


class _Pickler(cloudpickle.Pickler):
    """Pickles neighbours by value, so that their code need not run again. It notes the `folders` that it meets."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.folders: set[Path] = set()

    def reducer_override(self, value: object) -> object:
        if isinstance(value, FunctionType):
            name = value.__globals__.get("__name__", "")
            folder = user_files[name].parent if name in user_files else folder_of(sys.modules.get(name))
            if folder:
                self.folders.add(folder)
        elif isinstance(value, ModuleType) and folder_of(value):
            # The module is created empty and filled afterwards, because modules may refer to each other.
            attributes = {name: part for name, part in vars(value).items() if name not in _LOCAL_ATTRIBUTES}
            return _empty_module, (value.__name__,), attributes, None, None, _fill_module
        return super().reducer_override(value)


def _empty_module(name: str) -> ModuleType:
    return ModuleType(name)


def _fill_module(module: ModuleType, attributes: dict[str, object]) -> None:
    vars(module).update(attributes)


class _Installation(NamedTuple):
    """The source files of one job in a worker: the job's digest, their top-level names, and their folder."""

    digest: str
    top_names: set[str]
    folder: tempfile.TemporaryDirectory[str]


_installation: _Installation | None = None
_installation_lock = threading.Lock()


class _JobWithSources:
    """A pickled job with the source `files` that its functions may import. It is unpacked at its first call."""

    def __init__(self, data: bytes, files: dict[str, bytes], sender: tuple[str, int]) -> None:
        self.data = data
        self.files = files
        self.sender = sender
        self.digest = hashlib.sha256(pickle.dumps((data, files))).hexdigest()
        self.unpacked: tuple[Job, dict[str, ModuleType]] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return _JobWithSources, (self.data, self.files, self.sender)

    def __call__(self, chunk: object, stop: Stop) -> object:
        with _installation_lock:
            if self.unpacked is None:
                self.unpacked = pickle.loads(self.data)
            job, modules = self.unpacked
            is_installed = _installation is not None and _installation.digest == self.digest
            # A thread of the sender's own process can import from the original folder.
            if self.files and not is_installed and self.sender != _this_process():
                self._install(modules)
        return job(chunk, stop)

    def _install(self, modules: dict[str, ModuleType]) -> None:
        """Make the job's modules importable, in place of those of an earlier job, which may have the same names."""
        global _installation
        top_names = {Path(name).parts[0].removesuffix(".py") for name in self.files}
        stale_names = set(top_names)
        if _installation is not None:
            stale_names |= _installation.top_names
            sys.path.remove(_installation.folder.name)
            _installation.folder.cleanup()
            _installation = None
        for name in list(sys.modules):
            if name.partition(".")[0] in stale_names:
                del sys.modules[name]

        folder = tempfile.TemporaryDirectory(prefix="regenkit-")
        for name, text in self.files.items():
            path = Path(folder.name, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text)
        for name, module in modules.items():
            package_folder = Path(folder.name, *name.split("."))
            if package_folder.is_dir():
                module.__path__ = [str(package_folder)]

        sys.modules.update(modules)
        sys.path.insert(0, folder.name)
        importlib.invalidate_caches()
        _installation = _Installation(self.digest, top_names, folder)


def _this_process() -> tuple[str, int]:
    return _TOKEN, os.getpid()
