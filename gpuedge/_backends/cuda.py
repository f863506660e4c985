from gpuedge._errors import DeviceError
def CudaBackend(x): raise DeviceError("x")
