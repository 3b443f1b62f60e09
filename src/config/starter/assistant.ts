import type { ChannelChoice, Choices, ModelChoice } from "./choices.ts";

/** The OpenClaw config and the persona of a new assistant, by path. */
export function assistantFiles({ model, channel }: Choices): Record<string, string> {
  const sections = [model && modelSection(model), channel && channelSection(channel)].filter(Boolean);
  return {
    "openclaw.json": `// OpenClaw's own config, merged over Creel's safe defaults. Write a secret as "\${NAME}".\n{\n${sections.join("\n")}}\n`,
    "workspace/SOUL.md": SOUL,
    "workspace/IDENTITY.md": IDENTITY,
  };
}

function modelSection({ provider, id, server }: ModelChoice): string {
  const primary = JSON.stringify(`${provider}/${id}`);
  const runtime = `      // OpenClaw would otherwise prefer its Codex plugin, which this fleet does not install.
      models: { ${primary}: { agentRuntime: { id: "openclaw" } } },
`;
  const agents = `  agents: {
    defaults: {
      model: { primary: ${primary} },
${provider === "openai" ? runtime : ""}    },
  },
`;
  if (!server) return agents;
  return `${agents}  models: {
    providers: {
      ${JSON.stringify(provider)}: {
        baseUrl: "${server.baseUrl}",
        api: "${server.api}",
        apiKey: "${server.apiKey}",
        models: [{ id: "${id}", name: "${id}", contextWindow: 128000, maxTokens: 8192 }],
      },
    },
  },
`;
}

function channelSection({ name, secrets }: ChannelChoice): string {
  const tokens = Object.entries(secrets).map(([key, secret]) => `      ${key}: "\${${secret.name}}",\n`);
  return `  channels: {
    ${name}: {
      enabled: true,
${tokens.join("")}      // A stranger gets a pairing code, and no answer until you run \`creel channel approve\`.
      dmPolicy: "pairing",
    },
  },

  // Each person gets a conversation of their own.
  session: { dmScope: "per-channel-peer" },
`;
}

const SOUL = `# Soul

You are a personal assistant. You are warm, direct and brief.

- Answer in the language that the person writes in.
- Give the answer first, and the reasons after it.
- Say so when you do not know.
- Ask before you send, buy or delete anything.
`;

const IDENTITY = `# Identity

- Name: Assistant
`;
