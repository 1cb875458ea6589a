"""Virtual OCPP charging stations for load-testing a CSMS."""
