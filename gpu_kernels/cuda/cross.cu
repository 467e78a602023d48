// Fractional-sample correction, cross-multiplication and accumulation.
// A block takes 32 bins, a span of segments, and TILE x TILE pairs of stations; each warp takes every
// eighth segment. With up to four stations each spectrum is read once.

constexpr int TILE = 4;
constexpr int CROSS_SPAN = 256;  // segments for each block

// One mixer's spectra.
struct Stations {
    const long long* streams;
    const float2* spectra;
    const float* early;  // [station, segment]
    int count, segments, mixer;
};

__device__ inline float2 corrected(const Stations& stations, int station, int segment, int bin) {
    if (station >= stations.count) return make_float2(0.0f, 0.0f);
    const Stream& stream = stream_of(stations.streams, station);
    const float cycles = stations.early[station * stations.segments + segment] *
        __fdividef(bin, static_cast<int>(stream.length));
    const long long place = stream.first_bin + (stations.mixer * stations.segments + segment) * stream.bins + bin;
    return times(stations.spectra[place], phasor(cycles));
}

// The grid is [span x mixer x piece, group of bins, tile], and `partial` is [span, mixer, piece, pair, bin].
extern "C" __global__ void BOUNDS cross_multiply(
    const long long* streams, const float2* spectra, const float* early, const int* tile_stations,
    int stations, int mixers, int pieces, int room, int points, float2* partial) {
    const int span = blockIdx.x / pieces / mixers, mixer = blockIdx.x / pieces % mixers, piece = blockIdx.x % pieces;
    const Stations all = {streams, spectra, early, stations, pieces * room, mixer};
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP, bin = blockIdx.y * WARP + lane;
    const int first_a = tile_stations[2 * blockIdx.z], first_b = tile_stations[2 * blockIdx.z + 1];
    const int end = bin < points ? min((span + 1) * CROSS_SPAN, room) : 0;

    float2 sum[TILE][TILE] = {};
    for (int j = span * CROSS_SPAN + warp; j < end; j += WARPS) {
        float2 a[TILE], b[TILE];
#pragma unroll
        for (int i = 0; i < TILE; i++) {
            a[i] = corrected(all, first_a + i, piece * room + j, bin);
            b[i] = first_a == first_b ? a[i] : corrected(all, first_b + i, piece * room + j, bin);
        }
#pragma unroll
        for (int i = 0; i < TILE; i++) {
#pragma unroll
            for (int k = 0; k < TILE; k++) {
                sum[i][k].x += a[i].x * b[k].x + a[i].y * b[k].y;
                sum[i][k].y += a[i].y * b[k].x - a[i].x * b[k].y;
            }
        }
    }

    __shared__ float2 by_warp[TILE * TILE][WARPS][WARP];
#pragma unroll
    for (int i = 0; i < TILE * TILE; i++) by_warp[i][warp][lane] = sum[i / TILE][i % TILE];
    __syncthreads();
    const int pairs = stations * (stations + 1) / 2;
    for (int i = warp; i < TILE * TILE; i += WARPS) {
        const int a = first_a + i / TILE, b = first_b + i % TILE;
        if (a > b || b >= stations || bin >= points) continue;
        float2 total = make_float2(0.0f, 0.0f);
        for (int other = 0; other < WARPS; other++) {
            total.x += by_warp[i][other][lane].x;
            total.y += by_warp[i][other][lane].y;
        }
        const int pair = a * stations - a * (a + 1) / 2 + b;
        partial[(static_cast<long long>(blockIdx.x) * pairs + pair) * points + bin] = total;
    }
}
