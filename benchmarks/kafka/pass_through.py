"""The peer: a Quix application that writes each record to another topic. Arguments: URL FORMAT FOLDER.

With `json`, the default of Quix, it parses each value and writes it anew. With `bytes` it does not.
"""

import sys

from quixstreams import Application
from quixstreams.models.topics import TopicManager

from streamvol.runners.shared.kafka_settings import KafkaSettings
from streamvol.runners.worker.topic_admin import MetadataAdmin
from streamvol_connectors.kafka.cluster import Cluster

url, form, folder = sys.argv[1:]
cluster = Cluster.from_url(url)
application = Application(
    cluster.servers,
    consumer_group=form,
    auto_offset_reset="earliest",
    commit_interval=KafkaSettings().commit_seconds,
    consumer_extra_config=cluster.properties({"fetch.wait.max.ms": 100}),
    producer_extra_config=cluster.properties(),
    state_dir=folder,
    topic_manager=TopicManager(MetadataAdmin(cluster, ["ticks"], KafkaSettings()), form),
    loglevel="WARNING",
)
passed = application.topic("passed", value_serializer=form)
application.dataframe(application.topic("ticks", value_deserializer=form)).to_topic(passed)
application.run()
