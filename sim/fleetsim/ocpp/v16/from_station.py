"""The OCPP 1.6 CALLs that a station sends, and their answers."""

from typing import Annotated

from fleetsim.ocpp.payload import NOT_EMPTY, DateTime, Payload, Str20, Str25, Str50, Str255
from fleetsim.ocpp.v16.datatypes import (
    IdTagInfo,
    MeterValue,
)
from fleetsim.ocpp.v16.enums import (
    ChargePointErrorCode,
    ChargePointStatus,
    DataTransferStatus,
    DiagnosticsStatus,
    FirmwareStatus,
    Reason,
    RegistrationStatus,
)


class AuthorizeRequest(Payload):
    id_tag: Str20


class AuthorizeResponse(Payload):
    id_tag_info: IdTagInfo


class BootNotificationRequest(Payload):
    charge_point_vendor: Str20
    charge_point_model: Str20
    charge_point_serial_number: Str25 | None = None
    charge_box_serial_number: Str25 | None = None
    firmware_version: Str50 | None = None
    iccid: Str20 | None = None
    imsi: Str20 | None = None
    meter_type: Str25 | None = None
    meter_serial_number: Str25 | None = None


class BootNotificationResponse(Payload):
    status: RegistrationStatus
    current_time: DateTime
    interval: int


class DataTransferRequest(Payload):
    vendor_id: Str255
    message_id: Str50 | None = None
    data: str | None = None


class DataTransferResponse(Payload):
    status: DataTransferStatus
    data: str | None = None


class DiagnosticsStatusNotificationRequest(Payload):
    status: DiagnosticsStatus


class DiagnosticsStatusNotificationResponse(Payload):
    pass


class FirmwareStatusNotificationRequest(Payload):
    status: FirmwareStatus


class FirmwareStatusNotificationResponse(Payload):
    pass


class HeartbeatRequest(Payload):
    pass


class HeartbeatResponse(Payload):
    current_time: DateTime


class MeterValuesRequest(Payload):
    connector_id: int
    meter_value: Annotated[list[MeterValue], NOT_EMPTY]
    transaction_id: int | None = None


class MeterValuesResponse(Payload):
    pass


class SecurityEventNotificationRequest(Payload):
    type: Str50
    timestamp: DateTime
    tech_info: Str255 | None = None


class SecurityEventNotificationResponse(Payload):
    pass


class StartTransactionRequest(Payload):
    connector_id: int
    id_tag: Str20
    meter_start: int
    timestamp: DateTime
    reservation_id: int | None = None


class StartTransactionResponse(Payload):
    id_tag_info: IdTagInfo
    transaction_id: int


class StatusNotificationRequest(Payload):
    connector_id: int
    error_code: ChargePointErrorCode
    status: ChargePointStatus
    info: Str50 | None = None
    timestamp: DateTime | None = None
    vendor_id: Str255 | None = None
    vendor_error_code: Str50 | None = None


class StatusNotificationResponse(Payload):
    pass


class StopTransactionRequest(Payload):
    meter_stop: int
    timestamp: DateTime
    transaction_id: int
    id_tag: Str20 | None = None
    reason: Reason | None = None
    transaction_data: list[MeterValue] | None = None


class StopTransactionResponse(Payload):
    id_tag_info: IdTagInfo | None = None
