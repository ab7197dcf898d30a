"""Trade streams over WebSocket: a socket-free module for each venue, and one runner for the sockets."""
