"""Stream headers, as an inlet's full description spells them."""

from xml.sax.saxutils import escape


def stream_xml(name, labels, kind="EEG", *, sfreq=500, value_format="float32", source_id=""):
    channels = "".join(
        f"<channel><label>{escape(label)}</label><unit>microvolts</unit></channel>"
        for label in labels
    )
    return (
        f"<info><name>{escape(name)}</name><type>{kind}</type>"
        f"<channel_count>{len(labels)}</channel_count><nominal_srate>{sfreq}</nominal_srate>"
        f"<channel_format>{value_format}</channel_format><source_id>{source_id}</source_id>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
