// The TCP driver between hosts, on networks as awkward as real ones.
import assert from "node:assert/strict";
import { Cluster, clusterNeeds } from "../support/cluster.ts";
import { pathOf, Running, startJob } from "../support/job.ts";
import { testNeeding } from "../support/require.ts";

const script = new URL("./fixtures/network.ts", import.meta.url);
const stranger = pathOf(import.meta.resolve("./fixtures/stranger.ts"));
/** Shorter than the "compute" scenario computes. */
const IMPATIENT = { CANELE_PEER_TIMEOUT: "3" };

testNeeding(clusterNeeds(), "TCP between hosts", async (t) => {
  await using cluster = await Cluster.start(2);
  for (const [i, host] of cluster.hosts.entries()) {
    // 10.88.0.2 and 10.88.0.3 look the closest pair, and so are tried first.
    await cluster.run(
      host,
      `ip link add docker0 type bridge
      ip link add port0 type veth peer name port1
      ip link set port0 master docker0 up
      ip link set port1 up
      ip address add 172.17.0.1/16 dev docker0
      ip link set docker0 up
      ip address add 10.88.0.${i + 2}/24 dev eth0
      ip address add fd77::${i + 1}/64 dev eth0 nodad`,
    );
  }

  const start = (hosts, ranks, args, { flags = [], env = {} } = {}) =>
    startJob(cluster.job(hosts, { ranks, script, args, flags, env, deadlineMs: 60_000 }));
  const listeners = async (host) =>
    (await cluster.run(host, "ss -Hltn 'sport != :22'")).match(/\S+:\d+(?= )/g);

  async function assertRing(job, expected = ["0 to 1 by tcp", "1 to 0 by tcp"]) {
    const { code, stdout, stderr } = await job.result();
    assert.deepEqual({ code, stderr }, { code: 0, stderr: "" });
    assert.deepEqual(stdout.match(/\d to .*/g).sort(), expected);
  }

  /** Drops what passes between the hosts, but not their links to the launcher. */
  async function part() {
    const stack = new AsyncDisposableStack();
    for (const host of cluster.hosts) {
      stack.use(await cluster.drop(host, "iif eth0 tcp dport != 22"));
    }
    return stack;
  }

  await t.step(
    "ranks use shm within a host and TCP between hosts that share a bridge address",
    () =>
      assertRing(start("n1:2,n2", 3, ["ring"]), [
        "0 to 1 by shm",
        "1 to 2 by tcp",
        "2 to 0 by tcp",
      ]),
  );

  await t.step("an address that swallows packets is passed over", async () => {
    await using _first = await cluster.drop("n1", "ip daddr 10.88.0.0/24 counter");
    await using _second = await cluster.drop("n2", "ip daddr 10.88.0.0/24 counter");
    await assertRing(start("n1,n2", 2, ["ring"], { env: { CANELE_TCP_FAMILY: "4" } }));
    const rules = await Promise.all(
      cluster.hosts.map((host) => cluster.run(host, "nft list ruleset")),
    );
    assert.match(rules.join(), /packets [1-9]/);
  });

  await t.step("--interface limits where ranks listen, to IPv6 too", async () => {
    await using job = start("n1,n2", 2, ["paused-ring"], { flags: ["--interface", "fd77::/64"] });
    await job.waitFor(/^up/gm, 2);
    assert.match((await listeners("n2")).join(), /^\[fd77::2\]:\d+$/);
    job.process.kill("SIGUSR2");
    await assertRing(job);
  });

  await t.step("a job on one host listens on loopback alone", async () => {
    await using job = start("n1:2", 2, ["paused-ring"], { flags: ["--driver", "tcp"] });
    await job.waitFor(/^up/gm, 2);
    for (const address of await listeners("n1")) assert.match(address, /^(127\.0\.0\.1|\[::1\]):/);
    job.process.kill("SIGUSR2");
    await assertRing(job);
  });

  await t.step("strangers are dropped, and the job goes on", async () => {
    await using job = start("n1,n2", 2, ["paused-ring"], { env: IMPATIENT });
    await job.waitFor(/^up/gm, 2);
    const target = (await listeners("n2")).find((address) => address.startsWith("10.77.0.2:"));
    const prefix = cluster.onNetworkOf("head");
    const calls = new Running([Deno.execPath(), "run", "-A", stranger, target], { prefix });
    assert.deepEqual(await calls.result(), { code: 0, stdout: "", stderr: "" });
    job.process.kill("SIGUSR2");
    await assertRing(job);
  });

  await t.step("when no address answers, the error lists what was tried", async () => {
    await using _cut = await part();
    await using job = start("n1,n2", 2, ["unreachable"], { env: IMPATIENT });
    const [[message]] = await job.waitFor(/^0 peer-lost: .*\n/gm);
    assert.match(message, /10\.77\.0\.2:\d+ \(Connection timed out\)/);
    assert.match(message, /172\.17\.0\.1:\d+ \(Connection refused\)/);
  });

  await t.step('a dead link is "peer-lost" at both ends, whether they wait or send', async () => {
    await using stack = new AsyncDisposableStack();
    const jobs = [];
    for (const args of [["wait"], ["send"], ["send", "explicit"]]) {
      jobs.push(stack.use(start("n1,n2", 2, args, { env: IMPATIENT })));
      await jobs.at(-1).waitFor(/^up/gm, 2);
    }
    stack.use(await part());
    for (const sender of jobs.slice(1)) sender.process.kill("SIGUSR2");
    for (const job of jobs) await job.waitFor(/^\d peer-lost: /gm, 2);
  });

  await t.step("a peer that computes for longer than the timeout is not lost", async () => {
    const jobs = [["compute"], ["compute", "explicit"]].map((args) =>
      start("n1,n2", 2, args, { env: IMPATIENT })
    );
    await Promise.all(jobs.map((job) => job.ended));
    for (const job of jobs) await assertRing(job);
  });
});
