// Put in front of the files that read packed samples. They are compiled for each BITS and IS_COMPLEX, and a launch
// takes the streams of that kind, which `chosen` lists. Neighbouring threads take neighbouring samples.

// Codes of up to four bits are looked up; the table is copied to shared memory first.
__device__ inline const float* share_levels(const float* levels) {
    __shared__ float table[16];
    if (BITS <= 4) {
        if (threadIdx.x < 16) table[threadIdx.x] = levels[threadIdx.x];
        __syncthreads();
    }
    return table;
}

// One channel of one stream.
struct Channel {
    const unsigned int* words;
    const float* levels;
    int sample_bits, sign_flip;
    float sign;  // -1 to conjugate

    __device__ float level(unsigned int code) const {
        if (BITS == 32) return __uint_as_float(code);
        constexpr unsigned int TOP = (1ull << BITS) - 1;
        return BITS <= 4 ? levels[code & TOP & 15] : static_cast<float>((code & TOP) ^ sign_flip) - 0.5f * TOP;
    }

    // Sample `n` of the segment whose first code is at `first_bit`.
    __device__ float2 sample(long long first_bit, int n) const {
        const unsigned int bit = (first_bit & 31) + n * sample_bits;
        const unsigned int* word = words + (first_bit >> 5) + (bit >> 5);
        const unsigned int code = word[0] >> (bit & 31);
        return make_float2(level(code), IS_COMPLEX ? sign * level(BITS == 32 ? word[1] : code >> BITS % 32) : 0.0f);
    }
};

__device__ inline Channel channel_of(const Stream& stream, const unsigned int* words, const float* levels, float sign) {
    return {words, share_levels(levels), static_cast<int>(stream.sample_bits), static_cast<int>(stream.sign_flip), sign};
}

__device__ inline float2 mixed(float2 sample, unsigned long long phase) {
    const float2 mixer = phasor(phase);
    return IS_COMPLEX ? times(sample, mixer) : make_float2(sample.x * mixer.x, sample.x * mixer.y);
}

__device__ inline float2 tapered_by_hann(float2 z, int n, int length) {
    const float taper = 0.5f + 0.5f * phasor(__fdividef(n + 0.5f, length) - 0.5f).x;
    return make_float2(taper * z.x, taper * z.y);
}
