// The real binary, and a PDBI client for it.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";

const LISTENERS = ["epap_pdbi", "udr_pdbi", "udr_soap", "sds_xml", "sds_soap", "admin"];

/** It ends with the test. `settings` are lines with dotted keys. */
export async function serve(test, settings = "", flags = ["--demo"]) {
  const folder = mkdtempSync(join(tmpdir(), "dialbook-"));
  const listeners = LISTENERS.map((name) => `${name}.listen = "127.0.0.1:0"\n`).join("");
  writeFileSync(join(folder, "dialbook.toml"), listeners + settings);
  const child = spawn(process.env.DIALBOOK, ["serve", "--shards", "2", "--config", "dialbook.toml", ...flags], {
    cwd: folder,
    env: { TMPDIR: folder },
    stdio: ["ignore", "pipe", "ignore"],
  });
  const exited = once(child, "exit");
  const stop = () => {
    child.kill("SIGKILL");
    return exited;
  };
  test.after(() => stop().then(() => rmSync(folder, { recursive: true })));
  const failed = exited.then(() => Promise.reject(new Error("the server did not start")));
  const [ready] = await Promise.race([once(createInterface(child.stdout), "line"), failed]);
  const addresses = Object.fromEntries(ready.split(" ").map((word) => word.split("=")));
  return {
    url: `http://${addresses.admin}/`,
    stop,
    client: () => client(test, addresses.epap_pdbi),
    connectAndLeave: (listener) => connectAndLeave(addresses[listener]),
  };
}

function connectAndLeave(address) {
  const [host, port] = address.split(":");
  return once(connect(port, host).resume().end(), "close");
}

async function client(test, address) {
  const [host, port] = address.split(":");
  const socket = connect(port, host)
    .setEncoding("utf8")
    .on("error", () => {});
  test.after(() => socket.destroy());
  const chunks = socket[Symbol.asyncIterator]();
  const ask = async (...requests) => {
    socket.write(requests.map((request) => `${request}\0`).join(""));
    let text = "";
    while (text.split("\0").length <= requests.length) {
      const { done, value } = await chunks.next();
      if (done) throw new Error("the server closed the connection");
      text += value;
    }
    return text;
  };
  await ask("connect(txnmode single)");
  return { ask, address: `${host}:${socket.localPort}` };
}
