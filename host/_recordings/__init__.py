"""Station recordings: frames are found by signature, placed by their headers, and handed on still packed."""
