"""Replacing the functions of CuPy's compiled bindings.

Python code finds such a function as an attribute. Cython modules call it through a C pointer,
which they take from the capsules in ``__pyx_capi__`` as they are imported. So both are replaced,
and before CuPy itself is imported.
"""

import ctypes

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)
_C_TYPES = {
    "void": None,
    "int": ctypes.c_int,
    "unsigned int": ctypes.c_uint,
    "intptr_t": ctypes.c_ssize_t,
    "size_t": ctypes.c_size_t,
    "float": ctypes.c_float,
    "double": ctypes.c_double,
    "PyObject *": ctypes.py_object,
}
_DISPATCH_FLAG = "int __pyx_skip_dispatch"


def replace(module, name, function):
    """Make every caller of ``module.name`` reach `function`.

    An exception cannot cross a C pointer, so `function` must not raise.
    """
    setattr(module, name, function)
    original = getattr(module, "__pyx_capi__", {}).get(name)
    if original is None:
        return
    signature_address = _capsule_name(original)  # a capsule is named by its C signature
    result, _, parameters = ctypes.string_at(signature_address).decode()[:-1].partition("(")
    parameters = [part.strip() for part in parameters.split(",") if part != "void"]
    if _DISPATCH_FLAG in parameters:  # that and what follows it are Cython's own
        parameters = parameters[: parameters.index(_DISPATCH_FLAG)]
    prototype = ctypes.PYFUNCTYPE(
        _C_TYPES.get(result.strip(), ctypes.py_object),
        *(_C_TYPES.get(parameter, ctypes.c_void_p) for parameter in parameters),
    )
    callback = prototype(function)
    for needed in (callback, original):  # even as the interpreter shuts down and frees its arrays
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(needed))
    pointer = ctypes.cast(callback, ctypes.c_void_p)
    module.__pyx_capi__[name] = _new_capsule(pointer, signature_address, None)
