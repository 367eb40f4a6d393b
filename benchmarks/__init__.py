"""Speed, memory and Δv, each beside a peer or baseline measured in the same run: `./run bench`."""
