"""The objects nested in OCPP 1.6 messages."""

from typing import Annotated

from fleetsim.ocpp.payload import NOT_EMPTY, DateTime, Payload, Str20, Str50, Str500
from fleetsim.ocpp.v16.enums import (
    AuthorizationStatus,
    ChargingProfileKind,
    ChargingProfilePurpose,
    ChargingRateUnit,
    Location,
    Measurand,
    Phase,
    ReadingContext,
    RecurrencyKind,
    UnitOfMeasure,
    ValueFormat,
)


class IdTagInfo(Payload):
    status: AuthorizationStatus
    expiry_date: DateTime | None = None
    parent_id_tag: Str20 | None = None


class SampledValue(Payload):
    value: str
    context: ReadingContext | None = None
    format: ValueFormat | None = None
    measurand: Measurand | None = None
    phase: Phase | None = None
    location: Location | None = None
    unit: UnitOfMeasure | None = None


class MeterValue(Payload):
    timestamp: DateTime
    sampled_value: Annotated[list[SampledValue], NOT_EMPTY]


class ChargingSchedulePeriod(Payload):
    start_period: int
    limit: float
    number_phases: int | None = None


class ChargingSchedule(Payload):
    charging_rate_unit: ChargingRateUnit
    charging_schedule_period: list[ChargingSchedulePeriod]
    duration: int | None = None
    start_schedule: DateTime | None = None
    min_charging_rate: float | None = None


class KeyValue(Payload):
    key: Str50
    readonly: bool
    value: Str500 | None = None


class ChargingProfile(Payload):
    charging_profile_id: int
    stack_level: int
    charging_profile_purpose: ChargingProfilePurpose
    charging_profile_kind: ChargingProfileKind
    charging_schedule: ChargingSchedule
    transaction_id: int | None = None
    recurrency_kind: RecurrencyKind | None = None
    valid_from: DateTime | None = None
    valid_to: DateTime | None = None


class AuthorizationData(Payload):
    id_tag: Str20
    id_tag_info: IdTagInfo | None = None
