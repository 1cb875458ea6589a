"""WebSocket clients behind one narrow seam.

Both links stand on the same sockets (`wire`, served by the `hub`) and judge the upgrade alike
(`handshake`). They differ in what speaks WebSocket on top: trio-websocket (`standard`) or plain
callbacks (`fast`).
"""
