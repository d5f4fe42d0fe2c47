// A Node-RED function node that drops repeated and bad rates. Log in as `subscriber`, and feed it
// from an "mqtt in" node with the topic respd/+/+/rate, QoS 1 and a parsed JSON object as output.
const rate = msg.payload;
if (rate.seq <= (context.get(rate.node) ?? 0)) return null;
context.set(rate.node, rate.seq);
if (rate.quality === "bad" || rate.r_o2_mg_l_h == null) return null;
return { topic: rate.respirometer, payload: rate.r_o2_mg_l_h, timestamp: Date.parse(rate.time) };
