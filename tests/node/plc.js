// The workshop's PLC on node-opcua, with its own physics and its own reading of the handshake.
//
//   node plc.js PORT FOLDER
//
// FOLDER holds plc.pem, plc.key and client.der. Each line on stdin ends a period: "tick" at once,
// "answered" when the present sample has its command. Each is acknowledged by a line of JSON.
const fs = require("node:fs");
const path = require("node:path");
const readline = require("node:readline");
const ua = require("node-opcua");

const [port, folder] = process.argv.slice(2);
const [LOCAL, REMOTE, WATCHDOG, RELEASED] = [0, 1, 2, 3];
const PUMP_L_MIN = [0, 62, 75, 88];
// Each machine's offset, then its phases as [seconds, air, coolant].
const MACHINES = {
  Mill: [0, [3, 420, 0], [9, 60, 27], [2, 540, 0], [10, 60, 24], [4, 450, 0]],
  Lathe: [1, [4, 480, 0], [12, 40, 22], [2, 360, 0], [7, 40, 18], [3, 520, 0]],
  Grinder: [26, [2, 300, 0], [7, 120, 32], [5, 120, 12], [9, 120, 26], [5, 380, 0]],
};
const actuators = [
  { name: "Compressor", top: 1, dwell: 5, band: [6.5, 7.5], store: "bar", level: 0, hold: 0 },
  { name: "Pump", top: 3, dwell: 3, band: [0.38, 0.54], store: "clean", level: 0, hold: 0 },
];
const plant = { time: 0, bar: 6.8, clean: 0.45, dirty: 0.45, returning: Array(6).fill(0) };
// Sample starts near its end, so that it wraps while the controller drives.
const tags = { Sample: 32735, State: LOCAL, Accepted: 0, PeriodMs: 1000, WallPeriodMs: 30000 };
const inputs = { Compressor: false, Pump: 0, Check: 0, Take: 0, Command: 0 };
const before = { Take: 0, Command: 0 };
let [silent, writes, onWrite] = [0, 0, () => {}];

function position(name) {
  return (plant.time + MACHINES[name][0]) % 28;
}

function advance() {
  let [air, coolant] = [(100 * (plant.bar + 1.01325)) / 8.01325, 0];
  for (const [name, [, ...phases]] of Object.entries(MACHINES)) {
    let left = position(name);
    const phase = phases.find(([seconds]) => (left -= seconds) < 0);
    air += phase[1];
    coolant += phase[2];
  }
  const pumped = PUMP_L_MIN[actuators[1].level];
  plant.returning.push(coolant);
  plant.bar += (1080 * actuators[0].level - air) / 60 / 500;
  plant.clean += (pumped - coolant) / 60 / 250;
  plant.dirty += (plant.returning.shift() - pumped) / 60 / 300;
  plant.time += 1;
}

function tick() {
  advance();
  const asked = actuators.map(({ name }) => Number(inputs[name]));
  const check = asked.reduce((sum, index) => (sum * 251 + index + 1) % 32749, tags.Sample);
  const fresh = (name) => inputs[name] === tags.Sample && inputs[name] !== before[name];
  const remote = tags.State === REMOTE;
  const obeyed = fresh("Command") && inputs.Check === check && (remote || fresh("Take"));
  if (obeyed) [tags.State, tags.Accepted, silent] = [REMOTE, tags.Sample, 0];
  else if (remote && inputs.Command === 0) tags.State = RELEASED;
  else if (remote && ++silent >= 3) tags.State = WATCHDOG;
  Object.assign(before, { Take: inputs.Take, Command: inputs.Command });
  actuators.forEach((actuator, index) => {
    const [reading, [low, high]] = [plant[actuator.store], actuator.band];
    const switched = reading < low ? actuator.top : reading > high ? 0 : actuator.level;
    const wanted = obeyed ? asked[index] : switched;
    actuator.hold = Math.max(0, actuator.hold - 1);
    if (wanted > 0 === actuator.level > 0) actuator.level = wanted;
    else if (!actuator.hold) [actuator.level, actuator.hold] = [wanted, actuator.dwell];
  });
  tags.Sample = (tags.Sample % 32767) + 1;
}

function addTags(space) {
  space.registerNamespace("urn:mock:unused");
  const namespace = space.registerNamespace("urn:mock:plc");
  const add = (name, dataType, read, set) =>
    namespace.addVariable({
      organizedBy: space.rootFolder.objects,
      nodeId: `s="DB"."${name}"`,
      browseName: name,
      dataType,
      minimumSamplingInterval: 10,
      accessLevel: set ? "CurrentRead | CurrentWrite" : "CurrentRead",
      userAccessLevel: set ? "CurrentRead | CurrentWrite" : "CurrentRead",
      value: { get: () => new ua.Variant({ dataType, value: read() }), ...(set && { set }) },
    });
  add("Pressure", "Float", () => 100 * plant.bar + 101.325);
  add("CleanLevel", "Int16", () => Math.round((27648 * plant.clean) / 0.8));
  add("DirtyLevel", "Float", () => 1000 * plant.dirty);
  add("Compressor.Actual", "Boolean", () => actuators[0].level > 0);
  add("Pump.Actual", "Int16", () => actuators[1].level);
  for (const actuator of actuators) add(`${actuator.name}.Hold`, "Int32", () => 1000 * actuator.hold);
  for (const name of Object.keys(MACHINES)) add(name, "Float", () => position(name));
  for (const name of Object.keys(tags)) add(name, "Int16", () => tags[name]);
  for (const name of Object.keys(inputs)) {
    const set = (variant) => {
      inputs[name] = variant.value;
      writes += 1;
      onWrite();
      return ua.StatusCodes.Good;
    };
    add(name, name === "Compressor" ? "Boolean" : "Int16", () => inputs[name], set);
  }
}

async function main() {
  const store = (name) => new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name) });
  const trusted = store("pki");
  await trusted.initialize();
  await trusted.trustCertificate(fs.readFileSync(path.join(folder, "client.der")));
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    serverInfo: { applicationUri: "urn:mock:server" },
    certificateFile: path.join(folder, "plc.pem"),
    privateKeyFile: path.join(folder, "plc.key"),
    serverCertificateManager: trusted,
    userCertificateManager: store("user-pki"),
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [ua.SecurityPolicy.Basic256Sha256],
    allowAnonymous: false,
    userManager: {
      isValidUser: (name, password) => name === "linetwin" && password === process.env.PLC_PASSWORD,
    },
    serverCapabilities: { maxSessions: 2, operationLimits: { maxNodesPerRead: 10 } },
  });
  await server.initialize();
  addTags(server.engine.addressSpace);
  await server.start();
  const report = () => console.log(JSON.stringify({ ...plant, ...tags, writes }));
  report();
  for await (const line of readline.createInterface({ input: process.stdin })) {
    while (line === "answered" && inputs.Command !== tags.Sample) {
      await new Promise((resolve) => (onWrite = resolve));
    }
    tick();
    report();
  }
  process.exit(0);
}

main();
