// OCPP 1.6: the answers that are not empty, and the tour. A car must be plugged in at connector 1.

const time = (seconds = 0) => new Date(Date.now() + seconds * 1000).toISOString();
const idTagInfo = { status: "Accepted" };
const status = (wanted) => (payload) => payload.status === wanted;

let lastId = 0;

export const answers = {
  Authorize: () => ({ idTagInfo }),
  BootNotification: () => ({ status: "Accepted", currentTime: time(), interval: 300 }),
  Heartbeat: () => ({ currentTime: time() }),
  StartTransaction: () => ({ idTagInfo, transactionId: ++lastId }),
};

export async function tour(station) {
  const accept = (action, payload = {}) => station.send(action, payload, "Accepted");
  await station.expect("StatusNotification", status("Preparing"));

  await station.send("GetConfiguration", {});
  await station.send("GetConfiguration", { key: ["HeartbeatInterval", "NoSuchKey"] });
  const measurands = "Energy.Active.Import.Register,Power.Active.Import,Current.Import,Voltage";
  for (const [key, value] of Object.entries({
    AuthorizeRemoteTxRequests: "true",
    MeterValueSampleInterval: "1",
    MeterValuesSampledData: measurands,
    StopTxnSampledData: measurands,
  })) {
    await accept("ChangeConfiguration", { key, value });
  }
  await station.send("DataTransfer", { vendorId: "example" }, "UnknownVendorId");
  await accept("ClearCache");
  await accept("SendLocalList", {
    listVersion: 1,
    updateType: "Full",
    localAuthorizationList: [{ idTag: "LISTED", idTagInfo }],
  });
  await station.send("GetLocalListVersion", {});

  const reservation = { connectorId: 2, expiryDate: time(600), idTag: "LISTED", reservationId: 1 };
  await accept("ReserveNow", reservation);
  await station.expect("StatusNotification", status("Reserved"));
  await accept("CancelReservation", { reservationId: 1 });
  await accept("ChangeAvailability", { connectorId: 2, type: "Inoperative" });
  await station.expect("StatusNotification", status("Unavailable"));
  await accept("ChangeAvailability", { connectorId: 2, type: "Operative" });

  await accept("RemoteStartTransaction", { connectorId: 1, idTag: "REMOTE" });
  const { transactionId } = await station.expect("MeterValues");
  await accept("SetChargingProfile", {
    connectorId: 1,
    csChargingProfiles: {
      chargingProfileId: 1,
      transactionId,
      stackLevel: 0,
      chargingProfilePurpose: "TxProfile",
      chargingProfileKind: "Relative",
      chargingSchedule: {
        chargingRateUnit: "A",
        chargingSchedulePeriod: [
          { startPeriod: 0, limit: 10.3 },
          { startPeriod: 60, limit: 6 },
        ],
      },
    },
  });
  for (const chargingRateUnit of ["A", "W"]) {
    await accept("GetCompositeSchedule", { connectorId: 1, duration: 600, chargingRateUnit });
  }
  await accept("ClearChargingProfile", { id: 1 });
  for (const requestedMessage of [
    "Heartbeat",
    "MeterValues",
    "StatusNotification",
    "DiagnosticsStatusNotification",
    "FirmwareStatusNotification",
  ]) {
    await accept("TriggerMessage", { requestedMessage });
    await station.expect(requestedMessage);
  }
  await accept("RemoteStopTransaction", { transactionId });
  await station.expect("StopTransaction");
  await station.send("UnlockConnector", { connectorId: 1 }, "Unlocked");

  await station.send("GetDiagnostics", { location: "https://logs.example/" });
  await station.expect("DiagnosticsStatusNotification", status("Uploaded"));
  await station.send("UpdateFirmware", {
    location: "https://firmware.example/2.bin",
    retrieveDate: time(),
  });
  await station.expect("FirmwareStatusNotification", status("Installed"));
  await accept("Reset", { type: "Hard" });
  await station.expect("BootNotification");
}
