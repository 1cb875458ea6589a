"""OCPP-J frames and message types per version. No behaviour."""
