"""The OCPP 1.6 commands that a station carries out, and their answers."""

from fleetsim.ocpp.payload import DateTime, Payload, Str20, Str50, Str255, Str500
from fleetsim.ocpp.v16.datatypes import (
    AuthorizationData,
    ChargingProfile,
    ChargingSchedule,
    KeyValue,
)
from fleetsim.ocpp.v16.enums import (
    AvailabilityStatus,
    AvailabilityType,
    CancelReservationStatus,
    ChargingProfilePurpose,
    ChargingProfileStatus,
    ChargingRateUnit,
    ClearCacheStatus,
    ClearChargingProfileStatus,
    ConfigurationStatus,
    GetCompositeScheduleStatus,
    MessageTrigger,
    RemoteStartStopStatus,
    ReservationStatus,
    ResetStatus,
    ResetType,
    TriggerMessageStatus,
    UnlockStatus,
    UpdateStatus,
    UpdateType,
)


class CancelReservationRequest(Payload):
    reservation_id: int


class CancelReservationResponse(Payload):
    status: CancelReservationStatus


class ChangeAvailabilityRequest(Payload):
    connector_id: int
    type: AvailabilityType


class ChangeAvailabilityResponse(Payload):
    status: AvailabilityStatus


class ChangeConfigurationRequest(Payload):
    key: Str50
    value: Str500


class ChangeConfigurationResponse(Payload):
    status: ConfigurationStatus


class ClearCacheRequest(Payload):
    pass


class ClearCacheResponse(Payload):
    status: ClearCacheStatus


class ClearChargingProfileRequest(Payload):
    id: int | None = None
    connector_id: int | None = None
    charging_profile_purpose: ChargingProfilePurpose | None = None
    stack_level: int | None = None


class ClearChargingProfileResponse(Payload):
    status: ClearChargingProfileStatus


class GetCompositeScheduleRequest(Payload):
    connector_id: int
    duration: int
    charging_rate_unit: ChargingRateUnit | None = None


class GetCompositeScheduleResponse(Payload):
    status: GetCompositeScheduleStatus
    connector_id: int | None = None
    schedule_start: DateTime | None = None
    charging_schedule: ChargingSchedule | None = None


class GetConfigurationRequest(Payload):
    key: list[Str50] | None = None


class GetConfigurationResponse(Payload):
    configuration_key: list[KeyValue] | None = None
    unknown_key: list[Str50] | None = None


class GetDiagnosticsRequest(Payload):
    location: str
    retries: int | None = None
    retry_interval: int | None = None
    start_time: DateTime | None = None
    stop_time: DateTime | None = None


class GetDiagnosticsResponse(Payload):
    file_name: Str255 | None = None


class GetLocalListVersionRequest(Payload):
    pass


class GetLocalListVersionResponse(Payload):
    list_version: int


class RemoteStartTransactionRequest(Payload):
    id_tag: Str20
    connector_id: int | None = None
    charging_profile: ChargingProfile | None = None


class RemoteStartTransactionResponse(Payload):
    status: RemoteStartStopStatus


class RemoteStopTransactionRequest(Payload):
    transaction_id: int


class RemoteStopTransactionResponse(Payload):
    status: RemoteStartStopStatus


class ReserveNowRequest(Payload):
    connector_id: int
    expiry_date: DateTime
    id_tag: Str20
    reservation_id: int
    parent_id_tag: Str20 | None = None


class ReserveNowResponse(Payload):
    status: ReservationStatus


class ResetRequest(Payload):
    type: ResetType


class ResetResponse(Payload):
    status: ResetStatus


class SendLocalListRequest(Payload):
    list_version: int
    update_type: UpdateType
    local_authorization_list: list[AuthorizationData] | None = None


class SendLocalListResponse(Payload):
    status: UpdateStatus


class SetChargingProfileRequest(Payload):
    connector_id: int
    cs_charging_profiles: ChargingProfile


class SetChargingProfileResponse(Payload):
    status: ChargingProfileStatus


class TriggerMessageRequest(Payload):
    requested_message: MessageTrigger
    connector_id: int | None = None


class TriggerMessageResponse(Payload):
    status: TriggerMessageStatus


class UnlockConnectorRequest(Payload):
    connector_id: int


class UnlockConnectorResponse(Payload):
    status: UnlockStatus


class UpdateFirmwareRequest(Payload):
    location: str
    retrieve_date: DateTime
    retries: int | None = None
    retry_interval: int | None = None


class UpdateFirmwareResponse(Payload):
    pass
