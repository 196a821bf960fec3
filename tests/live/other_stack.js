// Browses, reads and writes the virtual plant with node-opcua, and stores what it saw in seen.json.
const { writeFileSync } = require("node:fs");
const { AttributeIds, DataType, OPCUAClient } = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const client = OPCUAClient.create({
  connectionStrategy: { maxRetry: 0 },
  clientCertificateManager: new OPCUACertificateManager({ rootFolder: `${__dirname}/pki` }),
});

client.withSessionAsync(process.argv[2], async (session) => {
  const children = async (node) => (await session.browse({ nodeId: node, referenceTypeId: "HierarchicalReferences", includeSubtypes: true, resultMask: 63 })).references;
  const child = async (node, name) => (await children(node)).find((each) => each.browseName.name === name).nodeId;
  const read = (nodeId) => session.read({ nodeId, attributeId: AttributeIds.Value });
  const plant = await child("ObjectsFolder", "wood-berry");
  const reflux = await child(await child(plant, "Inputs"), "reflux");
  const write = async (value) => {
    const content = { value: { dataType: DataType.Double, value } };
    return (await session.write({ nodeId: reflux, attributeId: AttributeIds.Value, value: content })).name;
  };
  const before = await read(reflux), range = (await read(await child(reflux, "EURange"))).value.value;
  const seen = {
    folders: (await children(plant)).map((each) => each.browseName.name),
    unit: (await read(await child(reflux, "EngineeringUnits"))).value.value.displayName.text,
    range: [range.low, range.high],
    before: [before.value.value, before.statusCode.name, before.sourceTimestamp instanceof Date],
    statuses: [await write(2.0), await write(9.0)],
  };
  writeFileSync(`${__dirname}/seen.json`, JSON.stringify(seen));
}).then(() => process.exit(0), (error) => (console.error(error), process.exit(1)));
