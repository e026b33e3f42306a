// Drives node-opc-da and prints what it saw as a last line of JSON.
// Usage: node --openssl-legacy-provider node_client.js HOST CLSID USER ITEM...
"use strict";

const { constants, createServer } = require("node-opc-da");

async function session(host, clsid, user, ...ids) {
  const { opcServer } = await createServer(host, "PLANT", user, process.env.PASSWORD, clsid);
  const status = await opcServer.getStatus();
  const browser = await opcServer.getBrowser();
  const flat = await browser.browseAllFlat();
  const tree = await browser.browseAllTree();

  const group = await opcServer.addGroup("node");
  const manager = await group.getItemManager();
  const added = await manager.add(ids.map((itemID, n) => ({ itemID, clientHandle: n + 1 })));
  const handles = added.map(([, item]) => item.serverHandle);
  const states = await (await group.getSyncIO()).read(constants.opc.dataSource.DEVICE, handles);
  return { status, flat, tree, states };
}

// The library keeps timers and sockets open, so the process has to end itself.
session(...process.argv.slice(2)).then(
  (seen) => process.stdout.write(`\n${JSON.stringify(seen)}\n`, () => process.exit(0)),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
