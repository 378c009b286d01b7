"""CUDA without a GPU: take the exact source that xobjects gives cupy, compile it with NVRTC, and run it with g++."""

import ctypes
import importlib.util
import re
import subprocess
import tempfile
import types
from pathlib import Path
from unittest import mock

import numpy as np
import xobjects as xo
from xobjects import context_cupy

_HOST_PRELUDE = r"""
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#define __global__
#define __device__
#define __host__
#define __forceinline__ inline
static struct { int x; } blockIdx, threadIdx, blockDim = {64};
// One thread runs at a time, so an atomic operation is a plain one.
#define _ATOMICADD_H_
template <class T, class U> T atomicAdd(T* place, U value) { T old = *place; *place += value; return old; }
"""


def cuda_source(**arguments):
    """The source and the options that `ContextCupy.build_kernels` hands to `cupy.RawModule`."""
    module = mock.Mock()
    with (
        mock.patch.object(context_cupy, "cupy", types.SimpleNamespace(RawModule=module)),
        mock.patch.object(context_cupy, "nvrtc", types.SimpleNamespace(getVersion=lambda: (13, 0)), create=True),
    ):
        xo.ContextCupy(backend="nvrtc").build_kernels(**arguments)
    return module.call_args.kwargs["code"], list(module.call_args.kwargs["options"])


def find_nvrtc():
    package = importlib.util.find_spec("nvidia")
    folders = package.submodule_search_locations if package else []
    return next((path for folder in folders for path in Path(folder).glob("**/libnvrtc.so*")), None)


def compile_with_nvrtc(source, options):
    """Compile for an A100. Return {kernel: (registers, bytes of stack, bytes spilled)}, or raise with the log."""
    path = find_nvrtc()
    for builtins in path.parent.glob("libnvrtc-builtins.so*"):
        ctypes.CDLL(builtins, mode=ctypes.RTLD_GLOBAL)
    nvrtc, program, size = ctypes.CDLL(path), ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernels.cu", 0, None, None)
    # All but the last are what cupy adds.
    options = [*options, "-arch=sm_80", "-ftz=true", "--device-as-default-execution-space", "--ptxas-options=-v"]
    encoded = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
    status = nvrtc.nvrtcCompileProgram(program, len(options), encoded)
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    if status:
        raise RuntimeError(f"NVRTC failed:\n{log.value.decode()}")
    pattern = r"entry function '(\w+)'.*?(\d+) bytes stack frame, (\d+) bytes spill stores.*?Used (\d+) registers"
    found = re.findall(pattern, log.value.decode(), re.DOTALL)
    return {name: (int(registers), int(stack), int(spill)) for name, stack, spill, registers in found}


class _HostKernel:
    def __init__(self, function, description):
        self.function, self.description = function, description

    def __call__(self, **values):
        threads = self.description.n_threads
        arguments = [ctypes.c_int64(values[threads] if isinstance(threads, str) else threads)]
        for arg in self.description.args:
            value = values[arg.name]
            if arg.pointer:
                arguments.append(ctypes.c_void_p(value.ctypes.data))
            elif hasattr(arg.atype, "_dtype"):
                arguments.append(np.ctypeslib.as_ctypes_type(arg.atype._dtype)(arg.atype(value).item()))
            else:
                arguments.append(ctypes.c_void_p(value._buffer.buffer.ctypes.data + int(value._offset)))
        self.function(*arguments)


class ContextHostCuda(xo.ContextCpu):
    """Host memory, and kernels from the CUDA source, run thread by thread. It checks logic, not a GPU."""

    def __init__(self, plant=lambda source: source):
        super().__init__()
        self.allow_prebuilt_kernels = False
        self.plant = plant
        #: Each (source, options) that was built.
        self.built = []

    def build_kernels(self, kernel_descriptions, sources=(), **options):
        kept = ("apply_to_source", "extra_classes", "extra_headers", "extra_compile_args")
        options = {name: value for name, value in options.items() if name in kept}
        source, flags = cuda_source(sources=list(sources), kernel_descriptions=kernel_descriptions, **options)
        source = self.plant(source)
        self.built.append((source, flags))
        launchers = "".join(map(_launcher, kernel_descriptions.values()))
        with tempfile.TemporaryDirectory() as folder:
            shared = [flag for flag in flags if flag.startswith(("-I", "-D"))]
            command = ["g++", "-O1", "-w", "-shared", "-fPIC", *shared, "-x", "c++", "-", "-o", f"{folder}/kernels.so"]
            done = subprocess.run(command, input=_HOST_PRELUDE + source + launchers, text=True, capture_output=True)
            if done.returncode:
                raise RuntimeError(f"the CUDA source does not compile on the host:\n{done.stderr[:3000]}")
            library = ctypes.CDLL(f"{folder}/kernels.so")
        return {name: _HostKernel(library[f"launch_{k.c_name}"], k) for name, k in kernel_descriptions.items()}


def _launcher(kernel):
    parameters = ", ".join(f"{arg.get_c_type()} {arg.name}" for arg in kernel.args)
    return f"""
extern "C" void launch_{kernel.c_name}(int64_t num_threads, {parameters}) {{
    for (blockIdx.x = 0; blockIdx.x * blockDim.x < num_threads; blockIdx.x++)
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; threadIdx.x++)
            {kernel.c_name}({", ".join(arg.name for arg in kernel.args)});
}}
"""
