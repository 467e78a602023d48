"""The ways in which recorders damage a file. Each takes frames as [frame, byte], and gives the file's bytes."""

import numpy as np

FILL = np.frombuffer(b"\x44\x33\x22\x11", np.uint8)


def frames_of(path):
    """The frames, and the length of their headers."""
    data = np.fromfile(path, np.uint8)
    if path.suffix == ".vdif":
        return data.reshape(-1, 8 * (int(data[8:12].view("<u4")[0]) & 0xFFFFFF)), 32
    return (
        (data.reshape(-1, 10016), 16)
        if path.suffix == ".m5b"
        else (data.reshape(-1, int(data[4:8].view("<u4")[0])), 176)
    )


def _join(frames, hit, change):
    return b"".join(change(frame.tobytes()) if own else frame.tobytes() for frame, own in zip(frames, hit))


def lost(frames, header, hit, random):
    return frames[~hit].tobytes()


def repeated(frames, header, hit, random):
    return _join(frames, hit, lambda frame: frame * 2)


def reordered(frames, header, hit, random):
    return frames[np.argsort(np.arange(len(frames)) + hit * random.uniform(-40, 40, len(frames)))].tobytes()


def filled(frames, header, hit, random):
    frames[hit] = np.resize(FILL, frames.shape[1])
    return frames.tobytes()


def filled_payload(frames, header, hit, random):
    frames[hit, header:] = np.resize(FILL, frames.shape[1] - header)
    return frames.tobytes()


def zeroed_payload(frames, header, hit, random):
    frames[hit, header:] = 0
    return frames.tobytes()


def garbage(frames, header, hit, random):
    return _join(frames, hit, lambda frame: frame + random.bytes(random.integers(1, 3000)))


def overwritten(frames, header, hit, random):
    return _join(frames, hit, lambda frame: random.bytes(len(frame)))


def cut_short(frames, header, hit, random):
    return _join(frames, hit, lambda frame: frame[: random.integers(1, len(frame))])


def wrong_second(frames, header, hit, random):
    """A time far from the scan, in a frame that claims to be good."""
    place = {32: 2, 16: 9, 176: 45}[header]
    frames[hit, place] ^= np.uint8(0x10)
    return frames.tobytes()


def vdif_filler(frames, header, hit, random):
    """Marked invalid, with the time and channel fields zero."""
    frames[hit, :8], frames[hit, 11:32], frames[hit, 3] = 0, 0, 0x80
    return filled_payload(frames, header, hit, random)


def vdif_invalid(frames, header, hit, random):
    """Marked invalid, with a wrong time and noise for samples."""
    frames[hit, 32:] = random.integers(0, 256, frames[hit, 32:].shape)
    frames[hit, 4], frames[hit, 3] = random.integers(0, 20, hit.sum()), frames[hit, 3] | 0x80
    return frames.tobytes()


LOSSY = [lost, filled, filled_payload, zeroed_payload, garbage, overwritten, cut_short, wrong_second]
HARMLESS = [repeated, reordered]
VDIF_ONLY = [vdif_filler, vdif_invalid]


def spoil(path, kind, share=0.1, seed=0):
    """Damages a file in place, and returns which frames were hit."""
    random = np.random.default_rng(seed)
    frames, header = frames_of(path)
    hit = random.permutation(len(frames)) < max(round(share * len(frames)), 1)
    path.write_bytes(kind(frames, header, hit, random))
    return hit
