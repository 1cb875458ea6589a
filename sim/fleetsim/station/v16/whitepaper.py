"""The commands that the security whitepaper adds to OCPP 1.6, but for those on certificates.

It took logs and signed firmware from 2.0.1, so they share that version's types and handlers.
"""

from typing import Literal

from fleetsim.ocpp import v16, v201
from fleetsim.ocpp.frames import PayloadError
from fleetsim.ocpp.payload import ActionTable, Payload
from fleetsim.station import translation
from fleetsim.station.core import Core
from fleetsim.station.dialect import Handler, Json
from fleetsim.station.v16.commands import trigger


class ExtendedTriggerMessageRequest(Payload):
    requested_message: Literal[
        "BootNotification",
        "FirmwareStatusNotification",
        "Heartbeat",
        "LogStatusNotification",
        "MeterValues",
        "SignChargePointCertificate",
        "StatusNotification",
    ]
    connector_id: int | None = None


def extended_trigger_message(st: Core, request: ExtendedTriggerMessageRequest) -> Json:
    name = request.requested_message.replace("Firmware", "SignedFirmware")  # L01.FR.28
    return trigger(st, name, request.connector_id)


def signed_update_firmware(st: Core, request: v201.UpdateFirmwareRequest) -> Json:
    if request.firmware.signing_certificate is None or request.firmware.signature is None:
        raise PayloadError("missing_field", "The firmware needs a signature and its certificate")
    return translation.update_firmware(st, request)


FROM_STATION: ActionTable = {
    "LogStatusNotification": v201.FROM_STATION["LogStatusNotification"],
    "SignedFirmwareStatusNotification": v201.FROM_STATION["FirmwareStatusNotification"],
}
FROM_CSMS: ActionTable = {
    "ExtendedTriggerMessage": (ExtendedTriggerMessageRequest, v16.TriggerMessageResponse),
    "GetLog": v201.FROM_CSMS["GetLog"],
    "SignedUpdateFirmware": v201.FROM_CSMS["UpdateFirmware"],
}
COMMANDS: dict[str, Handler] = {
    "ExtendedTriggerMessage": extended_trigger_message,
    "GetLog": translation.get_log,
    "SignedUpdateFirmware": signed_update_firmware,
}
