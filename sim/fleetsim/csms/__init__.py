"""The embedded CSMS: a target that checks what it receives and keeps its own records.

    command -> server -> http -> api                          (operators and apps)
                              -> upgrade -> websocket -> session -> v16, v201 -> records

`central` holds what all sessions share, and `flaws` plant bugs through a few hooks. It runs on
asyncio's callbacks, with no task per station, because it shares its machine with the fleet.
"""
