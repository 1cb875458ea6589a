// A CSMS on npm's ocpp-rpc, in strict mode, that takes each station through a tour of commands.
//
// It prints JSON lines: {port}, then {station, sent, received, problems} as each tour ends. When
// standard input closes it prints {problems}, with all of them, and exits.

import { EventEmitter, once } from "node:events";
import { RPCServer } from "ocpp-rpc";
import * as v16 from "./v16.js";
import * as v201 from "./v201.js";

const PATIENCE_MS = 30_000;
const VERSIONS = { "ocpp1.6": v16, "ocpp2.0.1": v201 };

const print = (value) => console.log(JSON.stringify(value));

// One station, across its reboots.
class Station extends EventEmitter {
  sent = new Set();
  calls = [];
  problems = [];
  since = 0; // how many CALLs had come when the latest command went out

  // Sends a command. Its reply must have this status, if one is given.
  async send(action, payload, status) {
    this.since = this.calls.length;
    this.sent.add(action);
    const reply = await this.client.call(action, payload, { callTimeoutMs: PATIENCE_MS });
    const got = reply.status ?? Object.values(reply)[0]?.[0]?.attributeStatus;
    if (status && got !== status) this.problems.push(`${action}: ${got}, not ${status}`);
    return reply;
  }

  // Waits for a CALL that came after the latest command, and gives its payload.
  async expect(action, fits = () => true) {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    for (;;) {
      const calls = this.calls.slice(this.since);
      const call = calls.find((each) => each.action === action && fits(each.payload));
      if (call) return call.payload;
      await once(this, "call", { signal }).catch(() => {
        throw new Error(`no ${action} with ${fits} in ${JSON.stringify(calls)}`);
      });
    }
  }
}

const stations = new Map();
const server = new RPCServer({ protocols: Object.keys(VERSIONS), strictMode: true });

server.on("client", (client) => {
  const version = VERSIONS[client.protocol];
  const isNew = !stations.has(client.identity);
  if (isNew) stations.set(client.identity, new Station());
  const station = stations.get(client.identity);
  station.client = client;

  client.on("badMessage", ({ error }) => station.problems.push(`bad message: ${error.message}`));
  client.on("strictValidationFailure", ({ method, error }) =>
    station.problems.push(`${method}: ${error.message}`),
  );
  client.handle(({ method, params }) => {
    // Noted only after the reply has gone, so that no command overtakes it.
    setImmediate(() => {
      station.calls.push({ action: method, payload: params });
      station.emit("call");
    });
    return version.answers[method]?.(params) ?? {};
  });

  if (isNew) {
    version
      .tour(station)
      .catch((error) => station.problems.push(`after ${[...station.sent].at(-1)}: ${error}`))
      .then(() =>
        print({
          station: client.identity,
          sent: [...station.sent],
          received: [...new Set(station.calls.map((call) => call.action))],
          problems: station.problems,
        }),
      );
  }
});

const listener = await server.listen(0, "127.0.0.1");
print({ port: listener.address().port });
await once(process.stdin.resume(), "end");
const problems = [...stations.values()].flatMap((station) => station.problems);
process.stdout.write(`${JSON.stringify({ problems })}\n`, () => process.exit());
