"""The OCPP 2.0.1 commands that a station carries out, and their answers."""

from typing import Annotated

from msgspec import Meta

from fleetsim.ocpp.payload import (
    NOT_EMPTY,
    DateTime,
    Extensible,
    Str36,
    Str255,
)
from fleetsim.ocpp.v201.datatypes import (
    Authorization,
    ChargingProfile,
    ChargingProfileCriterion,
    ClearChargingProfile,
    ComponentVariable,
    CompositeSchedule,
    Evse,
    Firmware,
    GetVariableData,
    GetVariableResult,
    IdToken,
    LogParameters,
    NetworkConnectionProfile,
    SetVariableData,
    SetVariableResult,
    StatusInfo,
)
from fleetsim.ocpp.v201.enums import (
    CancelReservationStatus,
    ChangeAvailabilityStatus,
    ChargingProfileStatus,
    ChargingRateUnit,
    ClearCacheStatus,
    ClearChargingProfileStatus,
    ComponentCriterion,
    ConnectorKind,
    GenericDeviceModelStatus,
    GenericStatus,
    GetChargingProfileStatus,
    LogKind,
    LogStatus,
    MessageTrigger,
    OperationalStatus,
    ReportBase,
    RequestStartStopStatus,
    ReserveNowStatus,
    ResetKind,
    ResetStatus,
    SendLocalListStatus,
    SetNetworkProfileStatus,
    TriggerMessageStatus,
    UnlockStatus,
    UpdateFirmwareStatus,
    UpdateKind,
)


class CancelReservationRequest(Extensible):
    reservation_id: int


class CancelReservationResponse(Extensible):
    status: CancelReservationStatus
    status_info: StatusInfo | None = None


class ChangeAvailabilityRequest(Extensible):
    operational_status: OperationalStatus
    evse: Evse | None = None


class ChangeAvailabilityResponse(Extensible):
    status: ChangeAvailabilityStatus
    status_info: StatusInfo | None = None


class ClearCacheRequest(Extensible):
    pass


class ClearCacheResponse(Extensible):
    status: ClearCacheStatus
    status_info: StatusInfo | None = None


class ClearChargingProfileRequest(Extensible):
    charging_profile_id: int | None = None
    charging_profile_criteria: ClearChargingProfile | None = None


class ClearChargingProfileResponse(Extensible):
    status: ClearChargingProfileStatus
    status_info: StatusInfo | None = None


class GetBaseReportRequest(Extensible):
    request_id: int
    report_base: ReportBase


class GetBaseReportResponse(Extensible):
    status: GenericDeviceModelStatus
    status_info: StatusInfo | None = None


class GetChargingProfilesRequest(Extensible):
    request_id: int
    charging_profile: ChargingProfileCriterion
    evse_id: int | None = None


class GetChargingProfilesResponse(Extensible):
    status: GetChargingProfileStatus
    status_info: StatusInfo | None = None


class GetCompositeScheduleRequest(Extensible):
    duration: int
    evse_id: int
    charging_rate_unit: ChargingRateUnit | None = None


class GetCompositeScheduleResponse(Extensible):
    status: GenericStatus
    status_info: StatusInfo | None = None
    schedule: CompositeSchedule | None = None


class GetLocalListVersionRequest(Extensible):
    pass


class GetLocalListVersionResponse(Extensible):
    version_number: int


class GetLogRequest(Extensible):
    log: LogParameters
    log_type: LogKind
    request_id: int
    retries: int | None = None
    retry_interval: int | None = None


class GetLogResponse(Extensible):
    status: LogStatus
    status_info: StatusInfo | None = None
    filename: Str255 | None = None


class GetReportRequest(Extensible):
    request_id: int
    component_variable: Annotated[list[ComponentVariable], NOT_EMPTY] | None = None
    component_criteria: (
        Annotated[list[ComponentCriterion], Meta(min_length=1, max_length=4)] | None
    ) = None


class GetReportResponse(Extensible):
    status: GenericDeviceModelStatus
    status_info: StatusInfo | None = None


class GetTransactionStatusRequest(Extensible):
    transaction_id: Str36 | None = None


class GetTransactionStatusResponse(Extensible):
    messages_in_queue: bool
    ongoing_indicator: bool | None = None


class GetVariablesRequest(Extensible):
    get_variable_data: Annotated[list[GetVariableData], NOT_EMPTY]


class GetVariablesResponse(Extensible):
    get_variable_result: Annotated[list[GetVariableResult], NOT_EMPTY]


class RequestStartTransactionRequest(Extensible):
    id_token: IdToken
    remote_start_id: int
    evse_id: int | None = None
    group_id_token: IdToken | None = None
    charging_profile: ChargingProfile | None = None


class RequestStartTransactionResponse(Extensible):
    status: RequestStartStopStatus
    status_info: StatusInfo | None = None
    transaction_id: Str36 | None = None


class RequestStopTransactionRequest(Extensible):
    transaction_id: Str36


class RequestStopTransactionResponse(Extensible):
    status: RequestStartStopStatus
    status_info: StatusInfo | None = None


class ReserveNowRequest(Extensible):
    id: int
    expiry_date_time: DateTime
    id_token: IdToken
    connector_type: ConnectorKind | None = None
    evse_id: int | None = None
    group_id_token: IdToken | None = None


class ReserveNowResponse(Extensible):
    status: ReserveNowStatus
    status_info: StatusInfo | None = None


class ResetRequest(Extensible):
    type: ResetKind
    evse_id: int | None = None


class ResetResponse(Extensible):
    status: ResetStatus
    status_info: StatusInfo | None = None


class SendLocalListRequest(Extensible):
    version_number: int
    update_type: UpdateKind
    local_authorization_list: Annotated[list[Authorization], NOT_EMPTY] | None = None


class SendLocalListResponse(Extensible):
    status: SendLocalListStatus
    status_info: StatusInfo | None = None


class SetChargingProfileRequest(Extensible):
    evse_id: int
    charging_profile: ChargingProfile


class SetChargingProfileResponse(Extensible):
    status: ChargingProfileStatus
    status_info: StatusInfo | None = None


class SetNetworkProfileRequest(Extensible):
    configuration_slot: int
    connection_data: NetworkConnectionProfile


class SetNetworkProfileResponse(Extensible):
    status: SetNetworkProfileStatus
    status_info: StatusInfo | None = None


class SetVariablesRequest(Extensible):
    set_variable_data: Annotated[list[SetVariableData], NOT_EMPTY]


class SetVariablesResponse(Extensible):
    set_variable_result: Annotated[list[SetVariableResult], NOT_EMPTY]


class TriggerMessageRequest(Extensible):
    requested_message: MessageTrigger
    evse: Evse | None = None


class TriggerMessageResponse(Extensible):
    status: TriggerMessageStatus
    status_info: StatusInfo | None = None


class UnlockConnectorRequest(Extensible):
    evse_id: int
    connector_id: int


class UnlockConnectorResponse(Extensible):
    status: UnlockStatus
    status_info: StatusInfo | None = None


class UpdateFirmwareRequest(Extensible):
    request_id: int
    firmware: Firmware
    retries: int | None = None
    retry_interval: int | None = None


class UpdateFirmwareResponse(Extensible):
    status: UpdateFirmwareStatus
    status_info: StatusInfo | None = None
