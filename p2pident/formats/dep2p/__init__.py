"""DeP2P's keys, as its specification has them and as go-dep2p does."""
