"""With this folder on the PYTHONPATH, a Python on Linux lacks and refuses what Windows would."""

import errno
import os
import signal
import sys
import warnings
from contextlib import suppress

for module in "fcntl", "grp", "pty", "resource", "termios":
    sys.modules[module] = None
for name in "fork", "mkfifo", "killpg", "setsid", "sched_getaffinity", "pread", "pwrite":
    delattr(os, name)
for name in "SIGALRM", "SIGHUP", "SIGPIPE", "alarm":
    delattr(signal, name)
warnings.filterwarnings("ignore", category=EncodingWarning, module="lazy_loader")  # reads ASCII
warnings.filterwarnings("error", category=EncodingWarning, module="kaldi_ext")

HOME = os.path.realpath(os.getcwd())  # the rules hold for the files under this folder


def refuse(path):
    raise PermissionError(errno.EACCES, "Windows would refuse this", path)


def paths_in_use():
    """The files that this process has open or mapped."""
    paths = []
    for descriptor in os.listdir("/proc/self/fd"):
        with suppress(FileNotFoundError):  # another thread has closed it meanwhile
            paths.append(os.readlink(f"/proc/self/fd/{descriptor}"))
    with open("/proc/self/maps", encoding="utf-8", errors="surrogateescape") as maps:
        paths += [line.rstrip("\n").split(maxsplit=5)[-1] for line in maps]
    return [path for path in paths if path.startswith(HOME) and os.path.isfile(path)]


def check_unused(path, directory=-1):
    """Windows neither moves nor removes such a file, or a folder that holds one."""
    parent = os.path.realpath(f"/proc/self/fd/{directory}") if directory >= 0 else ""
    folder, name = os.path.split(os.path.abspath(os.path.join(parent, os.fsdecode(path))))
    whole = os.path.join(os.path.realpath(folder), name)
    if any(used == whole or used.startswith(f"{whole}/") for used in paths_in_use()):
        refuse(path)


def calling_modules(frame):
    while frame:
        yield frame.f_globals.get("__name__", "")
        frame = frame.f_back


def check_call(event, arguments):
    if event not in EVENTS:
        return
    caller, *outer = [*calling_modules(sys._getframe().f_back), ""]
    if caller == "tempfile" or any(name.startswith("filelock") for name in (caller, *outer)):
        return  # they have other ways on Windows
    if event == "os.rename":
        check_unused(arguments[0])
        check_unused(arguments[1])
        if os.path.isdir(arguments[1]):
            refuse(arguments[1])
    elif event == "os.remove":
        check_unused(*arguments)
    elif event == "os.symlink":
        refuse(arguments[1])
    elif event == "open" and caller.startswith("kaldi_ext") and os.path.isdir(arguments[0]):
        refuse(arguments[0])
    elif event == "subprocess.Popen" and os.path.basename(arguments[0]) in ("sh", "bash"):
        raise FileNotFoundError(errno.ENOENT, "Windows has no such shell", arguments[0])


EVENTS = {"os.rename", "os.remove", "os.symlink", "open", "subprocess.Popen"}
sys.addaudithook(check_call)
