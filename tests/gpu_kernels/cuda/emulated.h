// What a .cu file needs to be built for the host. emulator.cpp runs the threads.
#pragma once
#include <math.h>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
// One section holds all shared memory, so that it can be poisoned before each block.
#define __shared__ __attribute__((section("shared_memory"))) static
#define inline static inline

struct alignas(8) float2 { float x, y; };
struct Index { unsigned int x, y, z; };
extern Index threadIdx, blockIdx, blockDim, gridDim;

void __syncthreads();
float __shfl_down_sync(unsigned int mask, float value, int distance);
void __sincosf(float radians, float* sine, float* cosine);

inline float2 make_float2(float x, float y) { return {x, y}; }
inline float __fdividef(float a, float b) { return a / b; }
inline float __uint_as_float(unsigned int bits) { float value; __builtin_memcpy(&value, &bits, 4); return value; }
inline int min(int a, int b) { return a < b ? a : b; }

// A kernel's signature, as the compiler sees it, in NumPy's type codes; "*" marks an array.
template <class T> constexpr const char* type_code() {
    using U = std::remove_const_t<std::remove_pointer_t<T>>;
    constexpr int skip = !std::is_pointer_v<T>;
    if (std::is_same_v<U, int>) return &"*i4"[skip];
    if (std::is_same_v<U, unsigned int>) return &"*u4"[skip];
    if (std::is_same_v<U, long long>) return &"*i8"[skip];
    if (std::is_same_v<U, unsigned long long>) return &"*u8"[skip];
    if (std::is_same_v<U, float>) return &"*f4"[skip];
    if (std::is_same_v<U, double>) return &"*f8"[skip];
    return std::is_same_v<U, float2> ? &"*c8"[skip] : "unknown";
}

template <class... A> const char* const* signature(void (*)(A...)) {
    static const char* const codes[] = {type_code<A>()..., nullptr};
    return codes;
}

template <class... A, std::size_t... I> void call(void (*kernel)(A...), const double* slots, std::index_sequence<I...>) {
    kernel(*reinterpret_cast<const A*>(slots + I)...);
}

template <class... A> void call(void (*kernel)(A...), const double* slots) {
    call(kernel, slots, std::index_sequence_for<A...>());
}

#define EXPORT(name)                                                              \
    extern "C" const char* const* name##_signature() { return signature(name); } \
    extern "C" void name##_thread(const double* slots) { call(name, slots); }
