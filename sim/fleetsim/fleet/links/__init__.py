"""WebSocket clients behind one narrow seam."""
