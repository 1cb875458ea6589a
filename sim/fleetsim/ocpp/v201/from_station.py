"""The OCPP 2.0.1 CALLs that a station sends, and their answers."""

from typing import Annotated, Any

from msgspec import Meta

from fleetsim.ocpp.payload import (
    NOT_EMPTY,
    DateTime,
    Extensible,
    Str50,
    Str255,
    Str5500,
)
from fleetsim.ocpp.v201.datatypes import (
    ChargingProfile,
    ChargingStation,
    EventData,
    Evse,
    IdToken,
    IdTokenInfo,
    MessageContent,
    MeterValue,
    OcspRequestData,
    ReportData,
    StatusInfo,
    Transaction,
)
from fleetsim.ocpp.v201.enums import (
    AuthorizeCertificateStatus,
    BootReason,
    ChargingLimitSource,
    ConnectorStatus,
    DataTransferStatus,
    FirmwareStatus,
    RegistrationStatus,
    ReservationUpdateStatus,
    TransactionEvent,
    TriggerReason,
    UploadLogStatus,
)


class AuthorizeRequest(Extensible):
    id_token: IdToken
    certificate: Str5500 | None = None
    iso15118_certificate_hash_data: (
        Annotated[list[OcspRequestData], Meta(min_length=1, max_length=4)] | None
    ) = None


class AuthorizeResponse(Extensible):
    id_token_info: IdTokenInfo
    certificate_status: AuthorizeCertificateStatus | None = None


class BootNotificationRequest(Extensible):
    charging_station: ChargingStation
    reason: BootReason


class BootNotificationResponse(Extensible):
    current_time: DateTime
    interval: int
    status: RegistrationStatus
    status_info: StatusInfo | None = None


class DataTransferRequest(Extensible):
    vendor_id: Str255
    message_id: Str50 | None = None
    data: Any = None


class DataTransferResponse(Extensible):
    status: DataTransferStatus
    status_info: StatusInfo | None = None
    data: Any = None


class FirmwareStatusNotificationRequest(Extensible):
    status: FirmwareStatus
    request_id: int | None = None


class FirmwareStatusNotificationResponse(Extensible):
    pass


class HeartbeatRequest(Extensible):
    pass


class HeartbeatResponse(Extensible):
    current_time: DateTime


class LogStatusNotificationRequest(Extensible):
    status: UploadLogStatus
    request_id: int | None = None


class LogStatusNotificationResponse(Extensible):
    pass


class MeterValuesRequest(Extensible):
    evse_id: int
    meter_value: Annotated[list[MeterValue], NOT_EMPTY]


class MeterValuesResponse(Extensible):
    pass


class NotifyEventRequest(Extensible):
    generated_at: DateTime
    seq_no: int
    event_data: Annotated[list[EventData], NOT_EMPTY]
    tbc: bool | None = None


class NotifyEventResponse(Extensible):
    pass


class NotifyReportRequest(Extensible):
    request_id: int
    generated_at: DateTime
    seq_no: int
    report_data: Annotated[list[ReportData], NOT_EMPTY] | None = None
    tbc: bool | None = None


class NotifyReportResponse(Extensible):
    pass


class ReportChargingProfilesRequest(Extensible):
    request_id: int
    charging_limit_source: ChargingLimitSource
    charging_profile: Annotated[list[ChargingProfile], NOT_EMPTY]
    evse_id: int
    tbc: bool | None = None


class ReportChargingProfilesResponse(Extensible):
    pass


class ReservationStatusUpdateRequest(Extensible):
    reservation_id: int
    reservation_update_status: ReservationUpdateStatus


class ReservationStatusUpdateResponse(Extensible):
    pass


class SecurityEventNotificationRequest(Extensible):
    type: Str50
    timestamp: DateTime
    tech_info: Str255 | None = None


class SecurityEventNotificationResponse(Extensible):
    pass


class StatusNotificationRequest(Extensible):
    timestamp: DateTime
    connector_status: ConnectorStatus
    evse_id: int
    connector_id: int


class StatusNotificationResponse(Extensible):
    pass


class TransactionEventRequest(Extensible):
    event_type: TransactionEvent
    timestamp: DateTime
    trigger_reason: TriggerReason
    seq_no: int
    transaction_info: Transaction
    meter_value: Annotated[list[MeterValue], NOT_EMPTY] | None = None
    offline: bool | None = None
    number_of_phases_used: int | None = None
    cable_max_current: int | None = None
    reservation_id: int | None = None
    evse: Evse | None = None
    id_token: IdToken | None = None


class TransactionEventResponse(Extensible):
    total_cost: float | None = None
    charging_priority: int | None = None
    id_token_info: IdTokenInfo | None = None
    updated_personal_message: MessageContent | None = None
