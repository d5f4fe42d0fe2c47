// A Node-RED function node that pauses a respirometer. Log in as `operator`, and wire it to an
// "mqtt out" node. The answer comes with the same id on respd/lab1/r1/reply.
const command = { id: msg._msgid, cmd: "pause", expires: Date.now() / 1000 + 30 };
return { topic: "respd/lab1/r1/cmd", payload: command, qos: 1, retain: false };
