// An operator's session on node-opcua: browse, read units, subscribe, write, history, an alarm.
//
//   node client.js URL FOLDER [SERVER_CERTIFICATE USER POLICY...]
//
// FOLDER takes the client's own certificate. The password comes from $PASSWORD. Each result is a
// line of JSON. With policies, it first reports the refusal of its new certificate, then waits
// for a line on stdin, and then holds one session with each.
const { generateKeyPairSync } = require("node:crypto");
const { EventEmitter, once } = require("node:events");
const fs = require("node:fs");
const ua = require("node-opcua");

const [url, folder, serverCertificate, userName, ...policies] = process.argv.slice(2);
const { AttributeIds, DataType, TimestampsToReturn } = ua;
const EVENT_FIELDS = [
  ...["ConditionId", "EventId", "EventType", "SourceNode", "Message", "Severity", "Retain"],
  ...["ActiveState.Id", "AckedState.Id", "Comment", "ClientUserId", "OldValue", "NewValue"],
];
const say = (result) => console.log(JSON.stringify({ result }));

/** Keeps what a monitored item reports. `next` takes entries up to the first that fits. */
async function monitor(subscription, nodeId, attributeId, filter, convert) {
  const [entries, news] = [[], new EventEmitter()];
  const options = { samplingInterval: 0, queueSize: 1000, discardOldest: true, filter };
  const target = { nodeId, attributeId };
  const item = ua.ClientMonitoredItem.create(subscription, target, options, TimestampsToReturn.Both);
  item.on("changed", (data) => news.emit("entry", entries.push(convert(data))));
  await Promise.race([once(item, "initialized"), once(item, "err").then(([e]) => Promise.reject(e))]);
  return async function next(fits = () => true) {
    for (;;) {
      while (!entries.length) await once(news, "entry");
      const entry = entries.shift();
      if (fits(entry)) return entry;
    }
  };
}

async function browse(session, id) {
  const names = async (node) => (await session.browse(node)).references.map((r) => r.browseName.name);
  const property = async (node, name) => {
    const { targets } = await session.translateBrowsePath(ua.makeBrowsePath(node, `.${name}`));
    return (await session.read({ nodeId: targets[0].targetId })).value.value;
  };
  const pressure = id("Cell1.Air.Pressure");
  const unit = await property(pressure, "EngineeringUnits");
  const range = await property(pressure, "EURange");
  const mode = await session.read({ nodeId: id("Cell1.Mode"), attributeId: AttributeIds.DataType });
  // A generic client parses every data type when it connects. That is slow, so it is done once.
  if (!policies.length) await session.extractNamespaceDataType();
  return {
    objects: await names("ObjectsFolder"),
    air: await names(id("Cell1.Air")),
    unit: [unit.displayName.text, unit.unitId === ua.standardUnits.bar.unitId],
    range: [range.low, range.high],
    modes: (await property(mode.value.value, "EnumStrings")).map((name) => name.text),
  };
}

async function history(session, nodeId, first, last) {
  const details = new ua.ReadRawModifiedDetails({
    startTime: first.sourceTimestamp,
    endTime: new Date(last.sourceTimestamp.getTime() + 1),
    numValuesPerNode: 7,
    isReadModified: false,
    returnBounds: false,
  });
  const pages = [];
  let continuationPoint;
  do {
    const request = new ua.HistoryReadRequest({
      historyReadDetails: details,
      nodesToRead: [{ nodeId, continuationPoint }],
      timestampsToReturn: TimestampsToReturn.Source,
    });
    const [result] = (await session.historyRead(request)).results;
    if (!result.statusCode.isGood()) throw new Error(`HistoryRead: ${result.statusCode.name}`);
    pages.push(result.historyData.dataValues.map((data) => data.value.value));
    continuationPoint = result.continuationPoint;
  } while (continuationPoint?.length);
  return pages;
}

async function operate(session) {
  const namespace = (await session.readNamespaceArray()).indexOf("urn:linetwin");
  const id = (key) => `ns=${namespace};s=${key}`;
  const write = async (key, value) => {
    const item = { nodeId: id(key), attributeId: AttributeIds.Value };
    return (await session.write({ ...item, value: { value: { dataType: DataType.Double, value } } })).name;
  };
  const result = await browse(session, id);
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 20,
    requestedMaxKeepAliveCount: 500,
    requestedLifetimeCount: 10000,
    publishingEnabled: true,
  });

  const pressure = id("Cell1.Air.Pressure");
  const nextValue = await monitor(subscription, pressure, AttributeIds.Value, null, (data) => data);
  const live = [];
  while (live.length < 20) live.push(await nextValue());
  result.subscribed = live.map((data) => data.value.value);
  result.history = await history(session, pressure, live[0], live.at(-1));

  const events = (type) => {
    const filter = ua.constructEventFilter(EVENT_FIELDS, ua.ofType(type));
    const named = (fields) => Object.fromEntries(fields.map((f, n) => [EVENT_FIELDS[n], f.value]));
    return monitor(subscription, ua.resolveNodeId("Server"), AttributeIds.EventNotifier, filter, named);
  };
  const [nextAlarm, nextAudit] = [await events("ConditionType"), await events("AuditEventType")];
  result.writes = [await write("Cell1.Air.Pressure", 7), await write("Cell1.Air.AddedLeak", 1000)];
  const audit = await nextAudit();
  result.audit = [audit.ClientUserId, audit.SourceNode.value, audit.OldValue, audit.NewValue];

  const isLow = (event) => event.ConditionId?.value === "Cell1.Alarms.PressureLow";
  const raised = await nextAlarm(isLow);
  const refresh = await ua.callConditionRefresh(session, subscription.subscriptionId);
  const repeated = await nextAlarm(isLow);
  result.refresh = [refresh.name, repeated.EventId.equals(raised.EventId)];
  const acknowledge = () => session.acknowledgeCondition(raised.ConditionId, raised.EventId, "hose");
  result.acknowledge = [(await acknowledge()).name, (await acknowledge()).name];
  const seen = await nextAlarm(isLow);
  result.signed = [seen.ClientUserId, seen.Comment.text];
  await write("Cell1.Air.AddedLeak", 0);
  const states = (event) => [event["ActiveState.Id"], event["AckedState.Id"], event.Retain];
  result.states = [raised, seen, await nextAlarm(isLow)].map(states);
  await subscription.terminate();
  return result;
}

async function main() {
  // node-opcua would take seconds to make this key itself.
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  fs.mkdirSync(`${folder}/own/private`, { recursive: true });
  const pem = privateKey.export({ type: "pkcs8", format: "pem" });
  fs.writeFileSync(`${folder}/own/private/private_key.pem`, pem, { mode: 0o600 });
  const clientCertificateManager = new ua.OPCUACertificateManager({
    rootFolder: folder,
    automaticallyAcceptUnknownCertificate: false,
  });
  await clientCertificateManager.initialize();
  async function visit(securityPolicy) {
    const secure = securityPolicy !== "None";
    const client = ua.OPCUAClient.create({
      clientCertificateManager,
      securityPolicy,
      securityMode: secure ? "SignAndEncrypt" : "None",
      connectionStrategy: { maxRetry: 0 },
    });
    const login = { type: ua.UserTokenType.UserName, userName, password: process.env.PASSWORD };
    try {
      await client.connect(url);
      const session = await client.createSession(secure ? login : undefined);
      const result = { ...(await operate(session)), policy: session.endpoint.securityPolicyUri };
      await session.close();
      return result;
    } finally {
      await client.disconnect();
    }
  }
  if (!policies.length) return say(await visit("None"));
  await clientCertificateManager.trustCertificate(fs.readFileSync(serverCertificate));
  say(await visit(policies[0]).catch((error) => error.message));
  await once(process.stdin, "data");
  for (const policy of policies) say(await visit(policy));
}

main().then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
